"""The kinds of outcome, a class and a file for each."""

from __future__ import annotations

from collections.abc import Sequence

from itrstats._utils.arrays import Bools
from itrstats.errors import FormulaError
from itrstats.formula.expressions import Expression
from itrstats.formula.frame import Table
from itrstats.outcomes.base import Observed, Options, Outcome
from itrstats.outcomes.binary import Binary
from itrstats.outcomes.censored import Censored, is_censored
from itrstats.outcomes.competing import Competing
from itrstats.outcomes.continuous import Continuous
from itrstats.outcomes.ordered import Ordered
from itrstats.outcomes.rate import Rate
from itrstats.sample import is_binary

#: In the order in which they are asked whether an outcome is theirs.
KINDS: tuple[type[Outcome], ...] = (Competing, Censored, Rate, Ordered, Continuous, Binary)


def check_options(expression: Expression, options: Options) -> None:
    """Refuse the options that belong to another kind of outcome, before any row is read."""
    timed, models = is_censored(expression), options["selection"] or options["outcome"]
    if not timed and any(options[name] is not None for name in ("horizon", "estimand", "censored")):
        raise FormulaError(
            "horizon=, estimand= and censored= are for a censored outcome: Surv(time, event)."
        )
    if options["utility"] is not None and (timed or options["exposure"]):
        raise FormulaError("utility= is for an ordered outcome, not a censored time or a rate.")
    if timed and models:
        raise FormulaError("selection= and outcome= are for missing outcomes, not censored ones.")
    if timed and options["exposure"]:
        raise FormulaError("exposure= is for a count. Surv(time, event) has its own time at risk.")
    if models and options["exposure"]:
        raise FormulaError(
            "selection= and outcome= cannot be used with exposure=, where a missing count is "
            "taken as no time at risk. Leave them out."
        )


def may_differ(expressions: Sequence[Expression]) -> bool:
    """Whether stages may write one outcome differently: a later Surv() may add its own start."""
    return all(map(is_censored, expressions))


def learn_outcome(expression: Expression, table: Table, options: Options) -> Outcome:
    return next(filter(None, (kind.learn(expression, table, options) for kind in KINDS)))


def read_fitted(outcome: Outcome, table: Table, absent: Bools) -> tuple[Outcome, Observed]:
    """Read the fitted rows. Only their values can tell that a number is binary."""
    values, incomplete = outcome.read(table, absent, learn=True)
    if isinstance(outcome, Continuous) and is_binary(values[~absent]):
        outcome = Binary(**vars(outcome))
    return outcome, (values, incomplete)


def outcome_class(expression: Expression) -> str:
    """What the rows with one value of the outcome are called, should all of them be lost."""
    if is_censored(expression):
        return "status. If those are the censored, give them their last time of follow-up"
    return "value of the outcome"
