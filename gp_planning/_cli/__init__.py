"""The `gp-planning` command, its study file and its tables."""
