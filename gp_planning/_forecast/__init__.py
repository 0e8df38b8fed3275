"""A pilot's present error and its learning curve."""
