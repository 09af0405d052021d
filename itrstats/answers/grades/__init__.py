"""What only an ordered outcome has."""
