"""What only a censored outcome has."""
