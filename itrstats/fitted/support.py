"""Whom the study can speak for: the rows that it compares, and the people who are like them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats
from itrstats._utils.text import text
from itrstats.design import Design, Roles
from itrstats.errors import DataError, warn
from itrstats.fitted.edges import Edges
from itrstats.formula.frame import listing
from itrstats.learners.base import N_FOLDS
from itrstats.nuisance.blocks import compared_rows
from itrstats.nuisance.overlap import best_trim
from itrstats.nuisance.positivity import Between, Gap, Level, commonest_dose, find_gaps, inside
from itrstats.nuisance.propensity import FLOOR
from itrstats.nuisance.study import Settings, Study
from itrstats.sample import Arms, Categorical

#: With fewer rows than this outside the gaps, or a smaller share, nothing is left to compare.
_FEWEST_ROWS, LEAST_SHARE = 30, 0.1
#: Blocks that lack a treatment are only noted, while they hold no more than this share of the rows.
FEW_UNMATCHED = 0.02
#: The most that new people from the study's own population should risk a warning.
_FALSE_ALARMS = 0.02


@dataclass(frozen=True, eq=False)
class Support:
    """It holds no rows. Its functions take the confounders, with NaN for any that is unknown."""

    gaps: tuple[Gap, ...]
    #: For each gap: where it is, and the treatment that it lacks.
    descriptions: tuple[tuple[str, str], ...]
    #: 2 x covariate columns: a little beyond the fitted values.
    limits: Floats
    #: (1 + confounders) x some arms: lines that are negative where an arm is all but absent.
    margins: Floats
    #: 2 x 5 x covariate columns: for each end, the parameters that `_tails` gives.
    tails: Floats | None = None
    #: Where predictions level off.
    edges: Edges | None = None

    def beyond(self, x: Floats) -> Bools:
        """Rows x covariate columns."""
        x = x[:, : self.limits.shape[1]]
        return (x < self.limits[0]) | (x > self.limits[1])

    def surprising(self, x: Floats) -> Bools:
        """As `beyond`, in the columns where that is more than chance does to so many new people."""
        beyond = self.beyond(x)
        if self.tails is None or not beyond.any():
            return beyond
        for column in np.flatnonzero(beyond.any(axis=0)):
            values = x[beyond[:, column], column]
            centre, start, index, count, share = self.tails[
                (values > self.limits[1, column]) * 1, :, column
            ].T
            with np.errstate(divide="ignore", invalid="ignore"):
                reach = np.log((values - centre) / (start - centre)) / (count * index)
            chances = np.sort(np.nan_to_num(share * (1 + reach) ** -count))
            expected = (len(x) * chances / np.arange(1, len(values) + 1)).min()
            own, starts = x[:, column], self.tails[:, 1, column]
            # A population that has shifted has far more people in the tails than the study had.
            many = ((own < starts[0]) | (own > starts[1])).sum() > 5 * len(x) * share.max() + 5
            beyond[:, column] &= many or 2 * beyond.shape[1] * expected < _FALSE_ALARMS
        return beyond

    def avoided(self, x: Floats) -> Bools:
        return (self.margins[0] + x @ self.margins[1:] < 0).any(axis=1)

    def holds(self, x: Floats) -> Bools:
        return ~(inside(self.gaps, x, False) | self.beyond(x).any(axis=1) | self.avoided(x))

    def named(self, chosen: Sequence[bool]) -> str:
        """The chosen gaps, as in ``site = a: 80 rows, none with t = 0``."""
        triples = zip(self.gaps, self.descriptions, chosen, strict=True)
        said = [
            f"{where}: {gap.rows} rows, none with {arm}" for gap, (where, arm), on in triples if on
        ]
        return "; ".join(said[:5]) + (f"; and {len(said) - 5} more" if len(said) > 5 else "")


def _factors(roles: Roles) -> tuple[Categorical, ...]:
    shift = len(roles.covariates.columns)
    moved = (
        replace(term, columns=tuple(shift + column for column in term.columns))
        for term in roles.adjust.categorical
    )
    return (*roles.covariates.categorical, *moved)


def _condition(design: Design, condition: Level | Between) -> str:
    encoder, column = design.encoder, condition.columns[0]
    name = (*encoder.columns, *design.adjust_columns)[column]
    if isinstance(condition, Level):
        if column >= len(encoder.columns):
            encoder, column = design.roles.adjust, column - len(encoder.columns)
        coding = encoder.coding_of(column)
        sources, written = coding.expression.columns, coding.expression.name
        name = sources[0] if written.startswith(f"C({sources[0]}") else written
        return f"{name} = {text((coding.levels or ())[condition.level])}"
    low, high = (f"{end:.4g}" for end in (condition.low, condition.high))
    if condition.low == condition.high:
        return f"{name} = {low}"
    if np.isinf(condition.high):
        return f"{name} > {low}"
    return f"{name} < {high}" if np.isinf(condition.low) else f"{low} < {name} < {high}"


def _describe(design: Design, gap: Gap) -> tuple[str, str]:
    where = " and ".join(_condition(design, condition) for condition in gap.conditions)
    if design.arms:
        coding = design.roles.assignment
        return where, f"{coding.name} = {text(coding.arms[gap.arm])}"
    return where, f"{design.treatment_name} other than {text(commonest_dose(design.sample))}"


def _limits(x: Floats) -> Floats:
    """New people pass the extremes by chance, the further the longer the tail is."""
    low, high, head = x.min(axis=0), x.max(axis=0), x[:20_000]
    inner = min(max(len(head) // 40, 5), len(head) // 2)
    lower, upper = np.partition(head, [inner, -1 - inner], axis=0)[[inner, -1 - inner]]
    slack = 0.02 * (high - low) + 1e-9 * np.maximum(np.abs(low), np.abs(high))
    # A column that was set aside as a constant plays no part in any prediction.
    slack = np.where(high > low, slack, np.inf)
    return np.array([2 * low - lower - slack, 2 * high - upper + slack])


def _tails(x: Floats) -> Floats:
    """Hill's fit of a Pareto tail to each end, which errs on the heavy side for most variables.

    It has the median, the tail's start, its index, and the number and share of the rows in it.
    """
    head = np.sort(x[:20_000], axis=0)
    count, centre, found = (
        min(max(len(head) // 40, 10), len(head) // 3),
        np.median(head, axis=0),
        [],
    )
    for rows in (head, head[::-1]):
        with np.errstate(divide="ignore", invalid="ignore"):
            index = np.log((rows[:count] - centre) / (rows[count] - centre)).mean(axis=0)
        parts = (
            centre,
            rows[count],
            np.where(np.isfinite(index), index, 0.0),
            count,
            count / len(head),
        )
        found.append(np.broadcast_arrays(*parts))
    return np.array(found)


def _margins(study: Study, trim: float | str | None) -> Floats:
    """The propensities' log odds as lines, less those of the least that counts as overlap."""
    sample, propensity = study.sample, study.propensity
    x, weights = sample.confounders, sample.weights
    if not isinstance(sample.treatment, Arms) or 2 * x.shape[1] > len(x):
        return np.empty((1 + x.shape[1], 0))
    chances = propensity.probabilities
    floor = FLOOR * np.bincount(sample.assigned, weights) / weights.sum()
    least = floor
    if trim == "auto":
        least = np.maximum(floor, chances[best_trim(sample, propensity)[0]].min(axis=0))
    elif trim is not None:
        least = np.maximum(floor, float(trim))
    arms = np.flatnonzero((chances < 1.001 * least).any(axis=0))
    odds, centre = np.log(chances / (1 - chances)), linalg.mean(x, weights)
    margins = np.empty((1 + x.shape[1], len(arms)))
    for place, arm in enumerate(arms):
        # A bounded propensity says only that the truth is lower still.
        rows = np.flatnonzero(~propensity.bounded if not study.lacks_overlap else weights)[:20_000]
        columns = linalg.with_intercept(x[rows] - centre)
        level, *slopes = linalg.least_squares(columns, odds[rows, arm], weights[rows])
        margins[:, place] = level - centre @ slopes - np.log(least / (1 - least))[arm], *slopes
    return margins


def gaps_of(design: Design, study: Study) -> tuple[Gap, ...]:
    chances = study.propensity.probabilities if design.arms else None
    sample, start = design.sample, len(design.roles.adjust.columns)
    if count := len(design.roles.block_columns):
        # A block that lacks a treatment is counted as a block, and not by its summaries.
        adjust = sample.adjust.copy()
        adjust[:, start : start + count] = 0
        sample = replace(sample, adjust=adjust)
    return tuple(find_gaps(sample, _factors(design.roles), chances))


def support_of(design: Design, gaps: tuple[Gap, ...], study: Study) -> Support:
    """``study`` may lack the rows in the gaps."""
    descriptions = tuple(_describe(design, gap) for gap in gaps)
    margins = _margins(study, study.settings.trim)
    return Support(gaps, descriptions, _limits(design.sample.x), margins, _tails(design.sample.x))


@dataclass(frozen=True, eq=False)
class ComparedRows:
    """The fitted rows, and the study of those among them in whom the treatments are compared."""

    fitted: Design
    #: None if all are.
    compared: Bools | None
    study: Study
    support: Support

    @property
    def design(self) -> Design:
        return self.fitted if self.compared is None else self.fitted.take(self.compared)

    def levelled(self) -> ComparedRows:
        """With predictions that stop where the fitted rows do."""
        design, edges = self.fitted, Edges.of(self.fitted.sample)
        if self.compared is not None:
            edges, notes = edges.with_gaps(
                design.sample, self.support.gaps, self.study.settings.seed
            )
            design = replace(design, notes=(*design.notes, *notes))
        return replace(self, fitted=design, support=replace(self.support, edges=edges))


def _enough(design: Design, kept: Bools) -> bool:
    sample = design.sample
    if kept.sum() < max(_FEWEST_ROWS, LEAST_SHARE * len(kept), sample.treatment.n_terms + 2):
        return False
    groups = [sample.assigned == arm for arm in range(len(design.arms))] or [kept]
    return all(linalg.count_units(sample.units[kept & rows]) >= N_FOLDS for rows in groups)


def _unmatched(design: Design, rows: Bools) -> str:
    sample, names = design.sample, " and ".join(one.name.rstrip("=") for one in design.roles.strata)
    assert sample.blocks is not None
    codes, name = sample.blocks.codes, design.roles.assignment.name
    lack = f"lack an arm of {name}" if design.arms else f"have a {name} that does not vary"
    return (
        f"{linalg.count_units(codes[rows])} of the {linalg.count_units(codes)} blocks ({names}) "
        f"{lack}, which costs {sample.people[rows].sum():.0f} of {sample.people.sum():.0f} rows."
    )


def compare_where_possible(
    design: Design, settings: Settings, narrow: bool = True, by_design: bool = False
) -> ComparedRows:
    """Leave the gaps out of every estimate. With ``trim``, leave those rows out altogether.

    If too little would remain, or not ``narrow``, the gaps' rows count as lacking overlap instead.
    Blocks that lack an arm ``by_design`` have a note of their own: see `fitted.networks`.
    """
    study = Study(design.sample, settings)
    study.require_units()
    gaps = gaps_of(design, study)
    clear, matched = ~inside(gaps, design.sample.confounders), compared_rows(design.sample)
    kept = clear & matched
    if matched.mean() < LEAST_SHARE:
        raise DataError(
            f"{_unmatched(design, ~matched)} Too few are left to compare the treatments within "
            "blocks. If whole blocks were assigned to a treatment, pass them as cluster= instead; "
            "otherwise use coarser strata."
        )
    narrow = narrow and not kept.all() and _enough(design, kept)
    if not kept.all():
        bounded = replace(study.propensity, bounded=study.propensity.bounded | ~kept)
        study = Study(design.sample, settings, bounded)
    if narrow:
        rest = Study(design.take(kept).sample, settings)
        # Where the treatment is all but decided throughout, simple regions only nibble at that.
        # With fewer rows left than columns, no model could show that it is.
        rows, columns = rest.sample.confounders.shape
        narrow = not (study.lacks_overlap and (rows < columns or rest.poor_overlap))
        study = rest if narrow else study
    support = support_of(design, gaps, study)
    named = support.named([gap.clear for gap in gaps])
    if (alone := clear & ~matched).any() and not (by_design and narrow):
        note = _unmatched(design, alone)
        note += " They get predictions, but enter no estimate." if narrow else " They lack overlap."
        if linalg.mean(alone, design.sample.weights) > FEW_UNMATCHED:
            warn(note)
        design = replace(design, notes=(*design.notes, note))
    if settings.trim is not None:
        return _trimmed(design, kept, narrow, study, support)
    if named:
        note = f"Some kinds of people were never given one of the treatments ({named})."
        if narrow:
            note += (
                f" Every estimate is therefore for the other {kept.sum()} rows, and predictions "
                f"for these {(~kept).sum()} are extrapolations: see supported()."
            )
        warn(note)
        design = replace(design, notes=(*design.notes, note))
    return ComparedRows(design, kept if narrow else None, study, support)


def _trimmed(
    design: Design, kept: Bools, narrowed: bool, study: Study, support: Support
) -> ComparedRows:
    trim, sample = study.settings.trim, study.sample
    if trim == "auto":
        within, rule = best_trim(sample, study.propensity)[0], "by Crump and others' rule"
    elif design.arms:
        within = study.propensity.probabilities.min(axis=1) >= trim
        rule = f"for a propensity below {trim:g}"
    else:
        raise ValueError("A dose has no propensity to compare trim with. Use trim='auto'.")
    if narrowed:
        kept = kept.copy()
        kept[kept] = within
    else:
        kept = within = within & kept
    if not _enough(design, kept):
        counts = (
            np.bincount(design.sample.assigned[kept].astype(int)) if design.arms else np.empty(0)
        )
        raise DataError(
            f"trim={trim!r} leaves {kept.sum()} of {len(kept)} rows"
            + (f" (by arm: {listing(list(counts), show=str)})" if len(counts) else "")
            + ", too few to compare the treatments in. Trim less, or see diagnostics() without it."
        )
    named = support.named([gap.clear for gap in support.gaps])
    note = f"{(~kept).sum()} of {len(kept)} rows were trimmed, {rule}"
    note += f", or for lacking a treatment ({named})." if named else "."
    design = replace(
        design.take(kept), notes=(*design.notes, f"{note} Estimates are for the rest.")
    )
    study = Study(design.sample, study.settings, study.propensity.take(np.flatnonzero(within)))
    return ComparedRows(design, None, study, support)
