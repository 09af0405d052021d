"""The simultaneous band."""
