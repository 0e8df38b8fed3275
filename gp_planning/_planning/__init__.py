"""The functions that users call on a model, and their results."""
