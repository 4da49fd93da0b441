"""A finished plan as the controller's input: `rule_plan`, with its `meters` and `addresses`."""
