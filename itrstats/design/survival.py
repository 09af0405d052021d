"""Moved to outcomes."""

from itrstats.outcomes.censored import is_censored
from itrstats.outcomes.competing import cause_name

__all__ = ["cause_name", "is_censored"]
