"""Users' files, checked at the door and frozen."""
