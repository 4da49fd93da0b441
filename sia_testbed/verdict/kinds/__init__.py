"""What differs among the kinds of traffic and of gateway. The checks ask these objects, and never
which kind they have before them. A new kind is a subclass here."""
