"""The loop that runs a simulator, its log, and outside programs."""
