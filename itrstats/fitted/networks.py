"""Trials with different arms: each contrast is estimated in those that hold both its arms.

Every contrast with the reference gets a fit of its own, to two arms. The main fit, whose rule must
compare all its arms in the same people, keeps the most arms that some trials hold together.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Bools, Floats
from itrstats._utils.text import listed, text
from itrstats.design import Design
from itrstats.errors import DataError
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import answer
from itrstats.fitted.labels import Naming
from itrstats.fitted.support import LEAST_SHARE
from itrstats.outcomes.scoring import score_outcome
from itrstats.sample import Arms
from itrstats.sample.blocks import LARGE_BLOCK
from itrstats.scores.within import blocks_of

_PAIRS, _HOLDERS = "pair_fits", "contrast_strata"
#: With a smaller chance than this of lacking an arm by luck, a block never offered it.
_BY_DESIGN = 1e-3


def _held(design: Design) -> Bools:
    """Rows x arms: those that the row's block holds."""
    sample = design.sample
    return blocks_of(sample).totals(np.eye(len(design.arms))[sample.assigned]) > 0


def has_different_arms(design: Design) -> bool:
    """Whether some large block compares arms, and lacks another beyond any doubt of chance."""
    sample = design.sample
    if len(design.arms) < 3:
        return False
    held, own = _held(design), blocks_of(sample)
    shares = np.bincount(sample.assigned, sample.people) / (sample.people @ held)
    sizes = own.sizes + own.totals(sample.copies - 1)
    luck = np.where(held, 1.0, (1 - shares) ** sizes[:, None]).min(axis=1)
    tests = len(np.unique(own.codes)) * len(design.arms)
    compares = (held.sum(axis=1) > 1) & (sizes >= LARGE_BLOCK)
    return bool((compares & (luck * tests < _BY_DESIGN)).any())


def _with_arms(design: Design, arms: Sequence[int], rows: Bools, seed: int) -> Design:
    """Those of the rows that had one of these arms, as a study of no others."""
    part, coding = design.take(rows & np.isin(design.sample.assigned, arms)), design.roles.treatment
    labels, kind = tuple(coding.arms[arm] for arm in arms), Arms(len(arms))
    levels = tuple(one for one in coding.levels if one in labels)
    roles = replace(part.roles, treatment=replace(coding, kind=kind, arms=labels, levels=levels))
    assigned = np.searchsorted(arms, part.sample.assigned)
    sample = replace(part.sample, treatment=kind, assigned=assigned)
    return replace(part, roles=roles, sample=score_outcome(sample, seed))


def _common_arms(held: Bools, people: Floats) -> list[int]:
    """The most arms that a block holds with the reference; of several such sets, the fullest."""
    sets = np.unique(held[held[:, 0]], axis=0)

    def merit(own: Bools) -> tuple[bool, int, float]:
        share = people @ held[:, own].all(axis=1) / people.sum()
        # One small trial of every arm is too little to compare them in.
        return own.sum() > 1 and share >= LEAST_SHARE, own.sum(), share

    return np.flatnonzero(max(sets, key=merit)).tolist()


def _names(design: Design, rows: Bools) -> list[str]:
    """Of these rows' blocks. Those that were not given as columns are numbered."""
    codes = blocks_of(design.sample).codes
    first = np.flatnonzero(rows)[np.unique(codes[rows], return_index=True)[1]]
    if not all(one.in_data for one in design.roles.strata):
        return [f"block {code + 1}" for code in codes[first]]
    values = design.data[[one.name for one in design.roles.strata]].iloc[design.places[first]]
    return sorted("/".join(map(text, row)) for row in values.itertuples(index=False))


def fit_network(design: Design, seed: int, fit: Callable[[Design], Analysis]) -> Analysis:
    name, labels = design.treatment_name, [text(arm) for arm in design.arms]
    if design.sample.propensity is not None:
        raise DataError(
            f"The strata hold different arms of {name}, so propensity= cannot be right for all of "
            "them. Leave it out: each stratum's own shares of the arms are then used."
        )
    held = _held(design)
    if len(common := _common_arms(held, design.sample.people)) < 2:
        raise DataError(
            f"No stratum holds {name} = {labels[0]} together with another arm. Choose another "
            "reference=."
        )
    pairs, holders = {}, list[tuple[str, str]]()
    complete = np.asarray(held[:, common].all(axis=1))
    for arm, label in enumerate(Naming.of(design).contrasts().labels, 1):
        both = held[:, 0] & held[:, arm]
        holders += [(label, one) for one in _names(design, both) or [""]]
        if both.any():
            pairs[label] = fit(_with_arms(design, [0, arm], both, seed))
    note = (
        f"The strata hold different arms of {name}. Each average effect, overall or in a subgroup, "
        "is estimated in the strata that hold both its arms. The tests, the predictions, the rule, "
        f"its value and the arms' means compare {listed([labels[arm] for arm in common])} in the "
        f"strata that hold them all ({listed(_names(design, complete))})."
    )
    if others := [label for arm, label in enumerate(labels) if arm not in common]:
        note += (
            f" The rule never recommends {listed(others)}, which is no verdict on "
            f"{'it' if len(others) == 1 else 'them'}, and those rows are not among the fitted ones."
        )
    analysis = fit(_with_arms(design, common, np.ones(len(held), bool), seed).noting([note]))
    analysis.cache.known[_PAIRS] = pairs
    analysis.cache.known[_HOLDERS] = pd.DataFrame(holders, columns=["contrast", "stratum"])
    return analysis


@answer(saves=_HOLDERS, when=lambda analysis: _HOLDERS in analysis.cache.known)
def holders(analysis: Analysis) -> dict[str, tuple[str, ...]]:
    """If the blocks hold different arms: for each contrast, those that hold both of its own."""
    if (table := analysis.cache.known.get(_HOLDERS)) is None:
        return {}
    parts = table.groupby("contrast", sort=False)["stratum"]
    return {label: tuple(filter(None, names)) for label, names in parts}


def has_pair_fits(analysis: Analysis) -> bool:
    return _PAIRS in analysis.cache.known


def pair_fits(analysis: Analysis) -> dict[str, Analysis]:
    """By contrast, the fits to its `holders`."""
    if holders(analysis) and not has_pair_fits(analysis):
        raise DataError(
            "The strata hold different arms, so each contrast has a fit of its own, and a saved "
            "file keeps only their usual tables. Fit again to ask this."
        )
    return dict(analysis.cache.known.get(_PAIRS, {}))
