"""Overlap and balance, with the user's labels."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats.answers.compliers.compliers import population_of
from itrstats.answers.diagnostics.balance import balance_query, comparability
from itrstats.fitted.absent import require
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import answer, has_arms, has_dose
from itrstats.fitted.labels import stack
from itrstats.fitted.people import support_known
from itrstats.sample import Dose
from itrstats.scores.source import Query

#: Bins centred on round numbers keep a trial's constant propensity in one of them.
EDGES = np.linspace(-0.01, 1.01, 52)
_FEWEST_IN_GROUP = 20


class Comparability(NamedTuple):
    overlap: pd.DataFrame
    balance: pd.DataFrame
    has_overlap: bool
    gaps: pd.DataFrame


def comparability_tables(analysis: Analysis) -> Comparability:
    overlap, balance, has_overlap, gaps = _comparability(analysis)
    return Comparability(overlap.copy(), balance.copy(), has_overlap, gaps.copy())


def _queries(analysis: Analysis) -> list[Query]:
    return [balance_query(analysis.source.study)] if analysis.naming.arms else []


@answer("diagnostics", saves=True, asks=_queries)
def _comparability(analysis: Analysis) -> tuple[pd.DataFrame, pd.DataFrame, bool, pd.DataFrame]:
    require(analysis.sample)
    people = population_of(analysis)
    naming, study = people.assignment, people.assigned_study
    overlap, *balances = comparability(analysis.source.standing_for_all(study))
    arms = pd.Index(naming.arms or ["dose"], name=naming.name)
    names = [*analysis.encoder.columns, *analysis.design.adjust_columns]
    tables = [
        pd.DataFrame({"before": before, "after": after}, names).drop(
            list(analysis.roles.block_columns)
        )
        for before, after in zip(*balances, strict=True)
    ]
    balance = stack(naming.contrasts().labels if naming.arms else ["dose"], tables)
    known = support_known(analysis)
    rows = [
        (*said, gap.rows, gap.clear)
        for gap, said in zip(known.gaps, known.descriptions, strict=True)
    ]
    gaps = pd.DataFrame(rows, columns=["where", "lacks", "n", "beyond_chance"])
    return pd.DataFrame(overlap, arms), balance, not study.lacks_overlap, gaps


@answer("propensity_shares", when=has_arms, saves=True)
def propensity_shares(analysis: Analysis) -> Floats:
    """Propensity's arm x arm received x bin: the share of the arm received that is in the bin."""
    sample, chances = analysis.sample, analysis.study.propensity.probabilities
    arms = [sample.assigned == arm for arm in range(chances.shape[1])]
    mass = np.array(
        [
            [np.histogram(one[rows], EDGES, weights=sample.weights[rows])[0] for rows in arms]
            for one in chances.T
        ]
    )
    return mass / mass.sum(axis=2, keepdims=True)


def expected_doses(analysis: Analysis, dose: Dose) -> Floats:
    return dose.reference + analysis.study.propensity.mean[:, 0] * (dose.high - dose.low)


@answer("dose_spread", when=has_dose, saves=True)
def dose_spread(analysis: Analysis) -> pd.DataFrame:
    """In groups by the expected dose: its mean, and the median and outer deciles of the dose."""
    sample = analysis.sample
    assert isinstance(sample.treatment, Dose)
    expected = expected_doses(analysis, sample.treatment)
    count = int(np.clip(len(sample) // _FEWEST_IN_GROUP, 1, 10))
    rows = [
        (
            linalg.mean(expected[group], sample.weights[group]),
            *linalg.quantile(
                sample.assigned[group], np.array([0.5, 0.1, 0.9]), sample.weights[group]
            ),
        )
        for group in np.array_split(np.argsort(expected, kind="stable"), count)
    ]
    return pd.DataFrame(rows, columns=["expected", "estimate", "lower", "upper"], dtype=float)
