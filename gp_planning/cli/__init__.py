"""The `gp-planning` command. Internal."""
