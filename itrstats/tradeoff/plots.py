"""Benefit against harm: as predicted for each person, and as estimated for each rule."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from itrstats._utils.anonymity import CROWD
from itrstats._utils.arrays import Floats
from itrstats._utils.checks import check_level
from itrstats.errors import DataError
from itrstats.fitted.display import DisplayNames
from itrstats.fitted.evaluated import EvaluatedRows
from itrstats.fitted.people import extrapolated
from itrstats.plots import marks
from itrstats.plots.canvas import ON_PAGE, Canvas
from itrstats.plots.style import GREY, INK, LITERAL, PALE, SMALL, Look
from itrstats.rules.limits import Limits
from itrstats.sample import Arms
from itrstats.scores.decisions import held_out_decisions
from itrstats.scores.evaluation import require_overlap
from itrstats.tradeoff import frontier
from itrstats.tradeoff.analysis import NetAnalysis
from itrstats.tradeoff.crossfit import NetCrossFit
from itrstats.tradeoff.frontier import Plane

#: In square points: the mark of one person, and of the largest crowd.
_LEAST_AREA, _MOST_AREA = 7.0, 130.0


def scatter_plot(
    analysis: NetAnalysis,
    ax: Any,
    *,
    harm: str | None = None,
    new: Any = None,
    binned: bool = False,
    dose: Any = None,
    labels: Any = None,
) -> Any:
    """A report shows no single person, so there it is always ``binned``."""
    plane, names = Plane.of(analysis, harm), DisplayNames.of(labels)
    contrasts, binned = analysis.naming.contrasts(dose), binned or ON_PAGE.get()
    effects, chosen, weights, people = _predictions(analysis, new)
    groups, advice = _advice(analysis, chosen, names)
    rows = np.arange(len(groups)) if binned else marks.thinned(weights)
    titles = [names.contrast(analysis.naming, label) for label in contrasts.labels]
    canvas, hidden = Canvas(ax, len(titles), sharey=True), False
    for panel in canvas.axes[1:] if canvas.own else ():
        panel.sharex(canvas.axes[0])
    for (panel, look, title), contrast in zip(canvas.series(titles), contrasts.matrix, strict=True):
        points = (plane.matrix @ (effects[:, rows] @ contrast)).T
        spots, counts = _crowds(_centres(points) if binned else points, groups[rows], people[rows])
        shown = counts >= (CROWD if binned else 0)
        hidden |= not shown.all()
        spots, counts = spots[shown], counts[shown]
        if not len(spots):
            marks.note(panel, "Too few people are alike to be shown.")
        areas = counts * min(_LEAST_AREA, _MOST_AREA / counts.max(initial=1))
        for group in np.unique(spots[:, 2]).astype(int):
            own, style = spots[:, 2] == group, (look if canvas.overlaid else Look(group)).point
            panel.scatter(
                spots[own, 0],
                spots[own, 1],
                s=np.maximum(areas[own], _LEAST_AREA),
                **{key: style[key] for key in ("color", "marker")},
                alpha=0.6,
                linewidths=0,
                zorder=3,
                gid="people",
            )
            canvas.key(Line2D([], [], **style), f"recommended: {advice[group]}", title)
    for panel in canvas.axes:
        _indifference(canvas, panel, analysis, plane)
    title = f"Predicted benefit and harm of {marks.subject(analysis, titles, names)}"
    if hidden:
        title += f"\n(cells of fewer than {CROWD} people are left out)"
    elif len(rows) < len(groups):
        title += f"\n(a random {len(rows):,} of {len(groups):,} rows)"
    return canvas.finish(title, *_axis_labels(analysis, plane, names))


def _predictions(analysis: NetAnalysis, new: Any) -> tuple[Floats, Floats, Floats, Floats]:
    """Outcomes x rows x terms, and the rows' recommendations, weights and numbers of people."""
    if new is None:
        sample = analysis.fitted.sample
        x, weights, people = sample.x, sample.weights, sample.people
    else:
        x = analysis.rows(new)[0]
        extrapolated(analysis, new, x, "Their points are extrapolations.")
        weights = people = np.ones(len(x))
    effects = analysis.outcome_effects(x)
    chosen = analysis.policy.decide(analysis.model.stakes_of(effects, x))
    known = ~np.isnan(chosen)
    if not known.any():
        raise DataError("No row of new has all the covariates, so there is nobody to draw.")
    return effects[:, known], chosen[known], weights[known], people[known]


def _advice(analysis: NetAnalysis, chosen: Floats, names: DisplayNames) -> tuple[Floats, list[str]]:
    """The recommendations as codes of a few groups, and the groups' names."""
    if arms := analysis.naming.arms:
        return chosen, [names.arm(analysis, arm) for arm in arms]
    reference = analysis.policy.reference
    return 1.0 * (chosen != reference), [names.arm(analysis, reference), "another dose"]


def _centres(points: Floats) -> Floats:
    """Of cells whose width is a power of 2, so that the grid gives away nobody's prediction."""
    # A third to two thirds of a standard deviation: about a dozen cells span a normal cloud.
    spreads = points.std(axis=0)
    varies = spreads > 1e-9 * np.abs(points).max(axis=0)
    steps = 2.0 ** np.ceil(np.log2(np.where(varies, spreads, 1) / 3))
    return np.where(varies, (np.floor(points / steps) + 0.5) * steps, points.mean(axis=0))


def _crowds(points: Floats, groups: Floats, people: Floats) -> tuple[Floats, Floats]:
    """The distinct rows of harm, benefit and group, and how many people share each."""
    rows = np.column_stack([points, groups])
    order = np.lexsort(rows.T)
    starts = np.flatnonzero(np.r_[True, np.diff(rows[order], axis=0).any(axis=1)])
    return rows[order[starts]], np.add.reduceat(people[order], starts)


def _indifference(canvas: Canvas, panel: Axes, analysis: NetAnalysis, plane: Plane) -> None:
    """Above each line, the treatment is preferred to the reference."""
    _cross_hairs(panel)
    model, rail = analysis.model, analysis.policy.guardrail
    lines = {"benefit equals harm": (model.weights, "--")}
    if not analysis.worth[plane.harm]:
        lines = {"no benefit": (model.weights, "--")}
    if rail is not None and rail.prices.any() and not rail.closed:
        lines["cut-off under the limit"] = model.weights - rail.prices @ model.limited, "-"
    for label, (weights, dashes) in lines.items():
        if (along := plane.direction(weights)) is not None:
            style: dict[str, Any] = {"color": INK, "ls": dashes, "lw": 1.1, "gid": label}
            line = (
                panel.axline((0, 0), slope=along[1] / along[0], **style)
                if along[0]
                else panel.axvline(0, **style)
            )
            canvas.key(line, label)


def _cross_hairs(panel: Axes) -> None:
    for draw in (panel.axhline, panel.axvline):
        draw(0, color=PALE, linewidth=0.8, zorder=1)
    panel.locator_params(axis="x", nbins=5)


def _axis_labels(analysis: NetAnalysis, plane: Plane, names: DisplayNames) -> tuple[str, str]:
    def change(name: str, wanted: int) -> str:
        rises = analysis.parts[name].sign == wanted
        return f"{'rise' if rises else 'fall'} in {names.variable(name)}"

    if len(plane.others) == 1:
        benefit = change(plane.others[0], 1)
    else:
        benefit = f"{', '.join(map(names.variable, plane.others))}, summed by worth"
    return f"Harm: {change(plane.harm, -1)}", f"Benefit: {benefit}"


def frontier_plot(
    analysis: NetAnalysis,
    ax: Any,
    *,
    harm: str | None = None,
    level: float = 0.95,
    data: Any = None,
    propensity: Any = None,
    labels: Any = None,
) -> Any:
    check_level(level)
    plane, names = Plane.of(analysis, harm), DisplayNames.of(labels)
    judged = EvaluatedRows.of(analysis, data, propensity)
    cross = judged.source.cross
    assert isinstance(cross, NetCrossFit)
    require_overlap(cross.study)
    found = frontier.frontier(cross, plane)[1]
    made = held_out_decisions(cross, judged.policy(Limits()))
    rule = frontier.harm_and_benefit(cross, plane, made)

    canvas, look = Canvas(ax), Look()
    panel = canvas.panel(0)
    _cross_hairs(panel)
    # The pieces overlap, so they are opaque.
    tint = tuple(1 - 0.16 * (1 - np.array(to_rgb(look.colour))))
    pieces = PolyCollection(frontier.band(found, level), color=tint, zorder=0.5, gid="limits")
    panel.add_collection(pieces)
    curve = np.transpose([one.values for one in found])
    canvas.key(panel.plot(*curve, gid="estimate", zorder=3, **look.line)[0], "targeted rules")
    canvas.key(Patch(color=tint), f"each rule's {marks.percent(level)} region")
    _lotteries(canvas, analysis, cross, plane, names)
    style = {**Look(1).point, "marker": "*", "markersize": 12, "zorder": 5}
    canvas.key(panel.plot(*rule.values, gid="rule", **style)[0], "the fitted rule")
    if plane.harm in analysis.limit:
        line = panel.axvline(analysis.limit[plane.harm], color=INK, linestyle=":", gid="limit")
        canvas.key(line, "the limit")
    reference = names.arm(analysis, analysis.naming.contrasts().reference)
    return canvas.finish(
        f"What can be gained for each amount of harm\n(per person, against {reference} for all)",
        *_axis_labels(analysis, plane, names),
    )


def _lotteries(
    canvas: Canvas, analysis: NetAnalysis, cross: NetCrossFit, plane: Plane, names: DisplayNames
) -> None:
    """Each treatment for all, and the best that a draw among them can do."""
    panel, treatment, own = canvas.panel(0), analysis.naming.treatment, analysis.naming.contrasts()
    terms = np.vstack([0 * own.matrix[0], own.matrix])
    points = offered = frontier.for_all(cross, plane, terms)
    if not isinstance(treatment, Arms):
        doses = treatment.terms(treatment.supported.grid(50))
        offered = np.vstack([points, frontier.for_all(cross, plane, doses)])
    corners = frontier.best_lottery(offered).T
    line = panel.plot(*corners, color=GREY, linestyle="--", gid="lottery", zorder=3.5)[0]
    canvas.key(line, "by lot")
    dots = panel.plot(*points.T, "o", color=INK, markersize=4, gid="arms", zorder=6)[0]
    canvas.key(dots, "one treatment for all")
    for arm, point in zip((own.reference, *own.choices), points, strict=True):
        place: dict[str, Any] = {"xytext": (6, -10), "textcoords": "offset points"}
        panel.annotate(names.arm(analysis, arm), point, size=SMALL, zorder=6, **place, **LITERAL)


KINDS: dict[str, Callable[..., Any]] = {"tradeoff": scatter_plot, "frontier": frontier_plot}
