"""What the parts of `Results` share."""

from __future__ import annotations

from typing import Any

from itrstats.analysis.analysis import Analysis
from itrstats.results.rule import learned_of


class Answers:
    """It holds the analysis that every member asks."""

    _analysis: Analysis


def as_rule(rule: Any) -> Any:
    """Unwrap the public classes that are rules, for the analysis."""
    return rule._analysis if isinstance(rule, Answers) else learned_of(rule)
