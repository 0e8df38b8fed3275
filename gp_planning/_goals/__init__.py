"""What a user wants of an emulator: an accuracy, or the answer to a question."""
