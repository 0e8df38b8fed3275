"""The Gaussian processes that this package fits itself. Internal."""
