"""What a plan should deliver, given what the links can carry."""
