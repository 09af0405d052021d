"""Average effects within groups."""
