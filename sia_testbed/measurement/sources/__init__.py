"""The services' traffic. The way in is `traffic`, and none of it is told anything of the plan."""
