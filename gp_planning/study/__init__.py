"""The loop that runs a simulator, and its record of the runs. Internal."""
