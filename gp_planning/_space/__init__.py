"""The inputs: their region, and points spread over it."""
