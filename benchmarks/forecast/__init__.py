"""Does the recommended n come true? See docs/forecast.md."""
