"""The fitted model's own parameters."""
