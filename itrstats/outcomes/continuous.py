"""An outcome that is a number."""

from itrstats.outcomes.base import Outcome


class Continuous(Outcome):
    kind = "continuous"
