"""Comparing the treatments within blocks.

The propensity reproduces each block's own shares of the arms, so whatever a block's members have in
common cancels from every contrast. A few summaries of the block then stand in for its term in the
other models, as in Arkhangelsky and Imbens's (2024) generalized Mundlak estimator.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats
from itrstats.nuisance.crossfit import Learners
from itrstats.sample import Arms, Dose, Sample
from itrstats.sample.blocks import (
    LARGE_BLOCK,
    Blocks,
    distinct_within,
    totals_within,
    with_every_treatment,
)

#: Block effects that explain less of the variance than this are not worth a column.
_NEGLIGIBLE = 1e-6
#: The multiples of a held-out model's log odds that are tried. Within pairs twice is right.
_STRETCHES = (0.5, 1.0, 1.5, 2.0, 3.0, 4.0)
#: The gain in log likelihood from which covariates count within blocks: a one-sided test at 1%.
_EVIDENT = 2.7
#: Blocks are matched on a score if less of its variance lies within them. Pairs that all differ by
#: half a standard deviation leave this much, and up to there regression adjustment is trustworthy.
_MATCHED = 0.25**2
_WITHIN = ", within blocks"


def compared_rows(sample: Sample) -> Bools:
    """Those whose block holds every treatment. With a known propensity, all can be used."""
    if sample.blocks is None or sample.propensity is not None:
        return np.ones(len(sample), bool)
    arms = sample.treatment.count if isinstance(sample.treatment, Arms) else 0
    return with_every_treatment(sample.blocks, sample.assigned, arms)


def _share_weights(sample: Sample) -> Floats:
    """How much each row counts in its block's shares of the treatments.

    Shares that follow a few people's sampling weights would undo them: both members of a pair would
    count for the pair's total. So in small blocks everyone in an arm counts alike, unless the
    weights even the shares out, as those of a matching do.
    """
    assert sample.blocks is not None
    blocks, weights, people = sample.blocks, sample.weights, sample.people
    arms = sample.assigned if isinstance(sample.treatment, Arms) else np.zeros(len(sample), int)
    alike = people * totals_within(weights, arms) / totals_within(people, arms)
    alike = np.where(blocks.sizes < LARGE_BLOCK, alike, weights)
    own, other = (blocks.means(sample.terms, one).var(axis=0).sum() for one in (weights, alike))
    return alike if other < own - _NEGLIGIBLE * sample.terms.var(axis=0).sum() else weights


def block_shares(sample: Sample) -> Floats:
    """The mean of the treatment's terms in each row's block, or in all if that lacks an arm."""
    assert sample.blocks is not None
    shares = sample.blocks.means(sample.terms, _share_weights(sample))
    return np.where(
        compared_rows(sample)[:, None], shares, linalg.mean(sample.terms, sample.weights)
    )


def with_block_columns(sample: Sample) -> tuple[Sample, tuple[str, ...]]:
    """``adjust`` gains each block's share of the treatments and its level of the outcome.

    Also gives the new columns' names.
    """
    if (blocks := sample.blocks) is None:
        return sample, ()
    # Beside a member's covariates, a small block's weighted share would give away its arm.
    counted = block_shares(replace(sample, weights=sample.people))
    shares = np.where((blocks.sizes < LARGE_BLOCK)[:, None], counted, block_shares(sample))
    if isinstance(sample.treatment, Dose):
        shares = shares[:, :1]
    columns = {
        "block's treatment" + f" {number + 1}" * (shares.shape[1] > 1): one
        for number, one in enumerate(shares.T)
        if np.ptp(one) > 1e-9
    }
    start, leverages = sample.adjust.shape[1] + len(columns), []
    for name, values in sample.rough_outcomes().items():
        level, leverage = _level(sample, blocks, values)
        leverages.append(leverage)
        if np.var(level) > _NEGLIGIBLE * np.var(values):
            columns[f"block's {name}"] = level
    adjust = np.column_stack([sample.adjust, *columns.values()])
    blocks = replace(blocks, levels=tuple(range(start, adjust.shape[1])), leverage=leverages[0])
    return replace(sample, adjust=adjust, blocks=blocks), tuple(columns)


def _ridge(columns: Floats, values: Floats, weights: Floats, rows: int) -> Floats:
    """Slopes of centred columns, each drawn to 0 as by one of ``rows`` independent rows."""
    used = np.argsort(-np.abs((weights * values) @ columns) / _lengths(columns, weights))[
        : rows // 10
    ]
    gram, slopes = linalg.gram(columns[:, used], weights), np.zeros(columns.shape[1])
    gram += np.diag(np.diag(gram)) * len(used) / max(rows, 1)
    slopes[used] = linalg.inverse(gram) @ ((weights * values) @ columns[:, used])
    return slopes


def _lengths(columns: Floats, weights: Floats) -> Floats:
    return np.sqrt(weights @ columns**2) + 1e-300


def _level(sample: Sample, blocks: Blocks, values: Floats) -> tuple[Floats, Floats]:
    """The best linear prediction of what each row's block adds, and the row's leverage on it."""
    weights, count = sample.weights, linalg.count_units(blocks.codes)
    # A column that is constant within blocks is part of their level.
    columns = np.hstack([sample.terms, _unmatched(sample, sample.confounders)])
    between = blocks.means(columns, weights)
    within = columns - between
    within *= _lengths(within, weights) > 1e-9 * _lengths(columns, weights)
    terms, own = sample.terms.shape[1], values - blocks.means(values, weights)
    effect = linalg.least_squares(within[:, :terms], own, weights)
    slopes = _ridge(within[:, terms:], own - within[:, :terms] @ effect, weights, len(own) - count)
    effect = linalg.least_squares(within[:, :terms], own - within[:, terms:] @ slopes, weights)
    left = values - columns @ np.r_[effect, slopes]
    left -= linalg.mean(left, weights)
    context = between[:, terms:] - linalg.mean(between[:, terms:], weights)
    explained = context @ _ridge(context, left, weights, count)
    left -= explained

    # The variance components are those of the members' means.
    means, mass = blocks.means(left, weights), totals_within(weights, blocks.members)
    apart = totals_within(weights * left, blocks.members) / mass - means
    members = linalg.count_units(blocks.members)
    noise = linalg.mean(apart**2, weights) * members / max(members - count, 1)
    shares = mass / blocks.totals(weights)
    error = noise * blocks.means(shares, weights)
    variance = max(float(linalg.mean(means**2 - error, weights)), 0.0)
    trust = variance / (variance + error + 1e-300)

    whole = (distinct_within(sample.units, blocks.codes) == 1)[blocks.codes]
    level = np.where(whole, _of_the_others(sample, blocks, left), means)
    return explained + trust * level, np.where(whole, 0.0, trust * shares)


def _of_the_others(sample: Sample, blocks: Blocks, left: Floats) -> Floats:
    """The block's mean without each row's own member, in a way that does not reveal its arm.

    Every arm keeps its weight, whichever the member had. A block in which some arm has a single
    member has no such mean, and gets 0: its level still cancels from the block's total.
    """
    weights, level = sample.weights, np.zeros(len(left))
    if not isinstance(sample.treatment, Arms):
        return np.where(blocks.sizes >= LARGE_BLOCK, blocks.means(left, weights), 0.0)
    usable = np.ones(len(left), bool)
    for arm in range(sample.treatment.count):
        sums = np.column_stack([weights, weights * left]) * (sample.assigned == arm)[:, None]
        totals = blocks.totals(sums)
        others = totals - totals_within(sums, blocks.members)
        present = others[:, 0] > 1e-9 * totals[:, 0]
        usable &= blocks.totals(1.0 - present) == 0
        level += totals[:, 0] * others[:, 1] / np.where(present, others[:, 0], 1.0)
    return usable * level / blocks.totals(weights)


def with_contrasts(learners: Learners) -> Learners:
    """For a propensity model: ``adjust`` gains how each row differs from its block."""
    if (sample := learners.sample).blocks is None:
        return learners
    x, weights = sample.before_treatment, sample.weights
    free = _unmatched(sample, x)
    within = free - sample.blocks.means(free, weights)
    share = _lengths(within, weights) / _lengths(x - linalg.mean(x, weights), weights)
    # Where the blocks hardly differ, the column itself says the same.
    telling = (share > 1e-6) & (share**2 < 1 - 1 / LARGE_BLOCK)
    sample = replace(sample, adjust=np.hstack([sample.adjust, within[:, telling]]))
    return Learners(sample, learners.seed, learners.n_jobs)


def _are_matched_sets(sample: Sample) -> bool:
    """Whether every block that is compared has a single member of some arm."""
    if sample.blocks is None or not isinstance(sample.treatment, Arms):
        return False
    blocks, count = sample.blocks, sample.treatment.count
    share = 1 / totals_within(np.ones(len(sample)), blocks.members)
    members = blocks.totals(np.eye(count)[sample.assigned] * share[:, None])
    return bool(members.min(axis=1).max() < 1.5)


def _unmatched(sample: Sample, x: Floats) -> Floats:
    """The columns, less any score of them that the blocks were matched on.

    Matching leaves the treated member a little higher in most sets, so a model that saw a row's
    score beside its block's would tell the arm from that, however tiny the difference. The
    propensity would find no overlap, and the outcome's model would absorb the effect.
    """
    # Among very many columns, some score is all but constant within blocks by chance.
    if sample.blocks is None or 4 * x.shape[1] > len(x) or not _are_matched_sets(sample):
        return x
    weights = sample.weights
    centred = x - linalg.mean(x, weights)
    lengths = _lengths(centred, weights)
    spreads, axes = np.linalg.eigh(linalg.gram(centred / lengths, weights))
    kept = spreads > 1e-9
    roots, axes = np.sqrt(spreads[kept]), axes[:, kept]
    scores = centred / lengths @ (axes / roots)
    within = scores - sample.blocks.means(scores, weights)
    shares, turns = np.linalg.eigh(linalg.gram(within, weights))
    # A score that is the same throughout each block tells nothing of the arms.
    matched = turns[:, (shares > 1e-12) & (shares < _MATCHED)]
    return x - scores @ matched @ matched.T @ (axes * roots).T * lengths


def doses_within(sample: Sample, mean: Floats) -> tuple[Floats, str]:
    """A model's means of a dose's terms, moved to each block's own; and what its name gains."""
    if sample.blocks is None:
        return mean, ""
    return mean + sample.blocks.means(sample.terms - mean, _share_weights(sample)), _WITHIN


def chances_within(sample: Sample, held_out: Floats) -> tuple[Floats, str | None]:
    """Probabilities of the arms that give each block its own shares; and what their name gains.

    They follow a held-out model's log odds as far as the assignments within blocks bear those out.
    If that is not at all, they are no longer the model's, and the second value is None.
    """
    if sample.blocks is None:
        return held_out, ""
    blocks, weights, shares = sample.blocks, _share_weights(sample), block_shares(sample)
    shares = np.column_stack([1 - shares.sum(axis=1), shares])
    logs = np.log(np.maximum(held_out, 1e-6))
    logs = (logs - blocks.means(logs, weights)) * compared_rows(sample)[:, None]
    # Each member counts once, and loses to its block's term what a mean would take.
    say = weights / totals_within(weights, blocks.members) * (1 - 1 / blocks.sizes)
    best, most = shares, 0.0
    for stretch in _STRETCHES:
        chances = _raked(blocks, weights, shares * np.exp(np.clip(stretch * logs, -30, 30)), shares)
        gain = float(say @ np.log(chances / shares)[np.arange(len(sample)), sample.assigned])
        if gain <= most:
            break
        best, most = chances, gain
    return (best, _WITHIN) if most > _EVIDENT else (shares, None)


def _raked(blocks: Blocks, weights: Floats, odds: Floats, shares: Floats) -> Floats:
    """Iterative proportional fitting: rows sum to 1, and each block's mean is its ``shares``."""
    for _ in range(200):
        chances = odds / odds.sum(axis=1, keepdims=True)
        factors = shares / blocks.means(chances, weights)
        if np.abs(factors - 1).max() < 1e-4:
            break
        odds = chances * factors
    return chances
