"""From a pilot to the learning curve that further runs would follow."""
