"""Where to put further runs, with one method to a file. Internal."""
