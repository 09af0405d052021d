"""The answers for one person."""
