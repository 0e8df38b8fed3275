"""A fitted emulator in a file: saved as JSON, or exported as C or ONNX. Internal."""
