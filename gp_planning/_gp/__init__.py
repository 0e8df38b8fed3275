"""Reads a user's model, conditions it on runs, and refits it."""
