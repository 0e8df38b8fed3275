"""How many runs a target needs. Internal."""
