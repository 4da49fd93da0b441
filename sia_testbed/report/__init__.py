"""What the user sees. All of it is drawn from the JSON documents, so stored results look the same."""
