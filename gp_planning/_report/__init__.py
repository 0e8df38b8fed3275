"""Text, HTML and plots. They draw stored numbers and compute none."""
