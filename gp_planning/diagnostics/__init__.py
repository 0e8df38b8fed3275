"""How good a fitted model is, and the signs of a failed fit. Internal."""
