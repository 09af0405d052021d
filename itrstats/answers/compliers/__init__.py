"""What an instrument changes."""
