"""How good a fitted model is, and what it looks like. Internal."""
