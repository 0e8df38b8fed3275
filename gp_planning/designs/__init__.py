"""The RAUV of a design, and where to put further runs. Internal."""
