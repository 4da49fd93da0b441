"""What the user sees. It is drawn from the JSON documents, so stored results look the same."""
