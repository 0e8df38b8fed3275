"""The release's number, which reports and saved files state."""

__version__ = "0.1.0"
