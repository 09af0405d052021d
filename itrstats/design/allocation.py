"""Whether the arms that people had bear out a known propensity."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats, Ints
from itrstats.design.cautions import Classes
from itrstats.design.design import Design, Roles
from itrstats.design.options import OptionColumn, option_sources
from itrstats.errors import DataError, warn
from itrstats.formula.cells import column_of
from itrstats.formula.frame import Table, missing_by_column

#: A bound on the chance of refusing a propensity that is right.
_REFUSAL = 1e-4
#: The chance of naming a mismatch in an honest trial. It is one of a dozen checks that every fit
#: gets, and at this level 10,000 people still show a gap of two points.
_MISMATCH = 5e-4
_NAMED = "There is a sample-ratio mismatch"


@dataclass(frozen=True, eq=False)
class _Allocation:
    """One account of who had which arm."""

    known: Floats
    assigned: Ints
    #: How much each row counts, the people that it stands for included.
    mass: Floats
    units: Ints
    #: How many independent units each row stands for.
    copies: Floats

    def mismatch(self, arm: int) -> float:
        """The binomial p-value of the arm's share, at the effective number of units."""
        from scipy.special import betainc

        shares, chance = self.mass / self.mass.sum(), self.known[:, arm]
        expected, seen = shares @ chance, min(shares @ (self.assigned == arm), 1.0)
        # As if whole clusters were assigned together, which is the most that chance can do.
        spreads = np.bincount(self.units, shares * np.sqrt(chance * (1 - chance) / self.copies))
        size = expected * (1 - expected) / (spreads @ spreads)
        if seen < expected:
            expected, seen = 1 - expected, 1 - seen
        return 2 * float(betainc(size * seen, size * (1 - seen) + 1, expected))

    def favours_swap(self) -> bool:
        """Whether two arms' probabilities fit far better the other way round.

        A likelihood ratio exceeds 1 / level with at most that chance (Markov's inequality). With
        no cluster counting for more than one row, that holds however its members depend on each
        other.
        """
        own = self.known[np.arange(len(self.known)), self.assigned]
        totals = np.bincount(self.units, self.mass * np.log((1 - own) / own))
        sizes = np.bincount(self.units, self.mass / self.copies)
        return bool(totals.sum() / sizes.max() > -np.log(_REFUSAL))


def _everyone(roles: Roles, table: Table) -> list[_Allocation]:
    """With the rows that were left out, whose loss may be uneven in a sound trial."""
    assert roles.propensity is not None
    sources = [source.name for source in option_sources(roles.sources, roles.propensity)]
    spared = [one.name for key, one in roles.sources.items() if key in ("weights", "exposure")]
    needed = {*roles.assignment.expression.columns, *sources}.difference(spared)
    complete = np.ones(len(table.columns[next(iter(needed))]), bool)
    for gap in missing_by_column({name: table.columns[name] for name in needed}).values():
        complete &= ~gap
    if complete.sum() == len(np.unique(table.rows)):
        return []
    table = Table(table.columns, np.flatnonzero(complete))
    ones = np.ones(len(table))
    try:
        known = roles.propensity.read(table, roles.assignment)
        assigned = roles.assignment.read(table).astype(np.intp)
        people = roles.people(table)
    except DataError:
        # Those rows were not in the trial: they have another arm, or no chance of one.
        return []
    if roles.cluster is None:
        return [_Allocation(known, assigned, people, np.arange(len(ones)), np.maximum(people, 1))]
    return [_Allocation(known, assigned, people, pd.factorize(table[roles.cluster.name])[0], ones)]


def _shares(roles: Roles, account: _Allocation, arm: int) -> str:
    total, had = account.mass.sum(), account.mass @ (account.assigned == arm)
    return (
        f"It gives arm {roles.assignment.arms[arm]!r} a probability of "
        f"{account.mass @ account.known[:, arm] / total:.2f} on average, and {had:.0f} of "
        f"{total:.0f} ({had / total:.1%}) had that arm"
    )


def _swap_error(roles: Roles, account: _Allocation) -> DataError:
    assert roles.propensity is not None
    reference, other = roles.assignment.arms
    entry, *more = roles.propensity.entries
    given = entry if not isinstance(entry, OptionColumn) else entry.name if entry.in_data else None
    shown = "the values" if more or given is None else repr(given)
    return DataError(
        f"The propensity seems to be that of the other arm. {_shares(roles, account, 1)}, and who "
        "had which arm fits far better the other way round. Say whose probability it is: "
        f"propensity={{{reference!r}: {shown}}}, or {{{other!r}: {shown}}} to confirm this reading."
    )


def _judged(roles: Roles, accounts: list[_Allocation]) -> list[str]:
    """A finding must hold by every account. The first is the one that is described."""
    assert roles.propensity is not None
    count = len(roles.assignment.arms)
    swapped = count == 2 and all(one.favours_swap() for one in accounts)
    if swapped and roles.propensity.labels is None:
        raise _swap_error(roles, accounts[0])
    tested = range(count) if count > 2 else [1]
    pvalue, arm = min((max(one.mismatch(arm) for one in accounts), arm) for arm in tested)
    if pvalue * len(tested) < _MISMATCH:
        note = (
            f"{_NAMED}: the arms' sizes contradict the propensity. "
            f"{_shares(roles, accounts[0], arm)}. Rows may have been lost from one arm or counted "
            "twice, which biases the estimates. Check the assignment and propensity=, and pass "
            "cluster= if groups were randomized together."
        )
    elif swapped:
        note = "Who had which arm fits the propensity far better the other way round. Check it."
    else:
        return []
    warn(note)
    return [note]


def allocation_notes(design: Design, table: Table) -> list[str]:
    """Refuse a propensity that belongs to the other arm, and name a sample-ratio mismatch."""
    roles, sample = design.roles, design.sample
    if sample.propensity is None:
        return []
    fitted = _Allocation(
        sample.propensity, sample.assigned, sample.people, sample.units, sample.copies
    )
    # The probabilities may describe the sample, or the population that the weights restore.
    return _judged(roles, [fitted, replace(fitted, mass=sample.weights), *_everyone(roles, table)])


def counted_allocation_notes(design: Design, classes: Mapping[str, Classes]) -> list[str]:
    """The same, for a design that is a sample of the rows that were counted.

    Counts tell all only if each row is one person, assigned alone and with the same chances.
    """
    roles, known, coding = design.roles, design.sample.propensity, design.roles.treatment
    name, *more = coding.expression.columns
    own = classes[name]
    if known is None or roles.propensity is None or own.kept is None or own.lost is None:
        return []
    if more or roles.propensity.sources or roles.sources.keys() - {"exposure"}:
        return []
    if any(note.startswith(_NAMED) for note in design.notes):
        return []
    values = pd.Series(list(own.kept))
    assigned = coding.read(Table({name: column_of(values)}, np.arange(len(values))))
    known, units = np.tile(known[0], (len(values), 1)), np.arange(len(values))
    kept, lost = (np.array([one[k] for k in own.kept], float) for one in (own.kept, own.lost))
    accounts = [_Allocation(known, assigned, n, units, n) for n in (kept, kept + lost)]
    return _judged(roles, accounts)
