"""The kinds of outcome, a class and a file for each."""

from __future__ import annotations

from itrstats._utils.arrays import Bools
from itrstats.formula.expressions import Expression
from itrstats.formula.frame import Table
from itrstats.outcomes.base import Observed, Options, Outcome
from itrstats.outcomes.binary import Binary
from itrstats.outcomes.censored import Censored
from itrstats.outcomes.competing import Competing
from itrstats.outcomes.continuous import Continuous
from itrstats.outcomes.rate import Rate
from itrstats.sample import is_binary

#: In the order in which they are asked whether an outcome is theirs.
KINDS: tuple[type[Outcome], ...] = (Competing, Censored, Rate, Continuous, Binary)


def learn_outcome(expression: Expression, table: Table, options: Options) -> Outcome:
    return next(filter(None, (kind.learn(expression, table, options) for kind in KINDS)))


def read_fitted(outcome: Outcome, table: Table, absent: Bools) -> tuple[Outcome, Observed]:
    """Read the fitted rows. Only their values can tell that a number is binary."""
    values, incomplete = outcome.read(table, absent, learn=True)
    if isinstance(outcome, Continuous) and is_binary(values[~absent]):
        outcome = Binary(**vars(outcome))
    return outcome, (values, incomplete)
