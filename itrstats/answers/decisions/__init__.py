"""What a rule or a score is worth."""
