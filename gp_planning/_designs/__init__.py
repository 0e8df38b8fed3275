"""Methods that choose where to run next."""
