"""Which design method to use when. See docs/designs.md."""
