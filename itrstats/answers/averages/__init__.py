"""Average effects and mean outcomes."""
