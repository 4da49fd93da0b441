"""What should have happened: the right plans for the script, and what a plan delivers."""
