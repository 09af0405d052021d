"""Moved to outcomes."""

from itrstats.outcomes.base import absent_outcomes, read_outcome

__all__ = ["absent_outcomes", "read_outcome"]
