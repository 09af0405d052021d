"""Backward induction: the last decision is fitted first."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from itrstats._utils.arrays import Floats
from itrstats.design import Design, History, Shape, later_treatments
from itrstats.design.plan import read_ends
from itrstats.errors import FormulaError, warn
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.fitting import Fitter
from itrstats.fitted.options import settings_of
from itrstats.fitted.requirements import COLLECT, Requirement, kinds_asked
from itrstats.options import Shared, Trait, options_with, split_options
from itrstats.scores.decisions import held_out_decisions
from itrstats.stages.analysis import StagedAnalysis, followed_rows
from itrstats.stages.censoring import complete_stages, completion_doubts, learn_survival
from itrstats.stages.rows import by_frame_row, by_sample_row, places_in
from itrstats.stages.value import regrets

STAGES = Requirement(
    "a list of formulas",
    "A list of several decisions",
    without="rate frequency instrument dask",
    advice=COLLECT,
    reasons={
        "frequency": "cannot have a frequency=. Give each person a row, with "
        "df.loc[df.index.repeat(counts)].",
        "rate": "cannot have an exposure=, which does not work with stages. Fit each alone.",
        "instrument": "cannot have an instrument=, which does not work with stages. Fit the "
        "offers as the treatments.",
    },
)

_PSEUDO_OUTCOME = "The outcome is the observed one plus what the later rules would have added."
_UNCHECKED = (
    "A later stage has no overlap, so what its rule would have added rests on its model alone. "
    "The earlier stages' intervals take that as known, and are too narrow."
)
#: A later stage, its sample's regrets, and how many each row of the frame stands for there.
_Later = tuple[Analysis, Floats, Floats]


def fit_stages(
    fitter: Fitter, formulas: Sequence[str], options: Mapping[str, Any]
) -> StagedAnalysis:
    if not formulas:
        raise FormulaError("The list of formulas is empty. Give one for each decision.")
    futures = later_treatments(formulas, fitter.frame, fitter.namespace)
    opening = split_options(_for_stage(options, 0, len(formulas)))[0]
    outcome = read_ends(formulas[0], fitter.frame, fitter.namespace)[0]
    STAGES.check(kinds_asked(outcome, opening), FormulaError)
    survival = learn_survival(outcome, fitter.frame, opening)
    designs: list[Design] = []
    parts: list[tuple[Shape, Shared]] = []
    lost = None
    for number in reversed(range(len(formulas))):
        shared, own = split_options(_for_stage(options, number, len(formulas)))
        history = History(number > 0, futures[number], lost, survival)
        design, shape = fitter.design(formulas[number], shared, history)
        designs.insert(0, design)
        parts.insert(0, (shape, shared))
        lost = design.lost
    # Each decision is fitted to what the later ones would best choose.
    _ = settings_of(opening, designs[-1]).required_sign
    designs, followed = complete_stages(designs, opening.seed)
    weights = followed or [np.ones(len(fitter.frame))] * len(designs)
    # A dose at any stage settles the method for all.
    choice = fitter.choose(min((shape for shape, _ in parts[::-1]), key=lambda s: s.arms), True)
    added = np.zeros(len(fitter.frame))
    stages: list[Analysis] = []
    later_fits: list[_Later] = []
    for design, (_, shared), weight in zip(designs[::-1], parts[::-1], weights[::-1], strict=True):
        if stages:
            design = _with_regrets(design, added / weight, stages)
        stage = fitter.fit(design, *choice, shared, own)
        part = stage.design
        if stages:
            stage = replace(stage, correction=partial(_correction, part, weight, tuple(later_fits)))
        # Where the treatments cannot be compared, people are taken to get what they got.
        regret = regrets(stage.study, stage.estimator, stage.fit)
        added += weight * by_frame_row(part, regret)
        later_fits.append((stage, regret, weight))
        stages.insert(0, stage)
    compared = [one.design for one in stages]
    return StagedAnalysis(
        tuple(stages),
        tuple(places_in(compared[0], part) for part in compared),
        designs[0].sample.outcome[places_in(designs[0], compared[0])],
        followed=followed_rows(designs, followed, compared) if followed else None,
    )


def _for_stage(options: Mapping[str, Any], number: int, count: int) -> dict[str, Any]:
    chosen = dict(options)
    for name in options_with(Trait.BY_STAGE):
        if isinstance(options.get(name), list | tuple):
            if len(options[name]) != count:
                raise ValueError(
                    f"As a list, {name} needs an entry for each of the {count} stages."
                )
            chosen[name] = options[name][number]
    return chosen


def _correction(design: Design, weight: Floats, later: Sequence[_Later]) -> Floats:
    """For each row of the sample: the later stages' doubly robust regrets, less the modelled ones.

    With it the scores' spread shows the later fits' errors, and their bias cancels.
    """
    total = np.zeros(design.n_input)
    for stage, modelled, later_weight in later:
        if not stage.lacks_overlap:
            cross = stage.cross
            chosen = held_out_decisions(cross, stage.policy).chosen
            robust = cross.scores.under(chosen) - cross.study.sample.outcome
            total += later_weight * by_frame_row(stage.design, robust - modelled)
    return by_sample_row(design, total / weight)


def _with_regrets(design: Design, added: Floats, later: Sequence[Analysis]) -> Design:
    """``added`` has a value for each row of the user's frame."""
    outcome = design.sample.outcome + by_sample_row(design, added)
    sample = replace(design.sample, outcome=outcome, incomplete=None)
    roles = replace(design.roles, outcome=design.roles.outcome.with_regrets())
    # The study will no longer know how its outcome was completed.
    doubts = completion_doubts(design)
    for doubt in doubts:
        warn(doubt)
    unchecked = any(stage.lacks_overlap for stage in later)
    notes = (*design.notes, *doubts, _PSEUDO_OUTCOME, *[_UNCHECKED] * unchecked)
    return replace(design, roles=roles, sample=sample, notes=notes)
