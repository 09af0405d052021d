"""What money buys, a short rule, and a fit in another study."""

from __future__ import annotations

from typing import Any

from itrstats._utils.text import percent
from itrstats.answers.decisions.by_group_plot import plot_groups
from itrstats.answers.decisions.calibration_plot import plot_calibration
from itrstats.answers.decisions.qini_plot import plot_qini
from itrstats.answers.decisions.validated import Validated
from itrstats.answers.decisions.value import spending_table
from itrstats.answers.parameters.tree_plot import draw_tree
from itrstats.fitted.analysis import Analysis
from itrstats.models.nodes import routes
from itrstats.plots import marks
from itrstats.plots.canvas import Canvas, given_axes
from itrstats.plots.style import GREY, Look
from itrstats.rules.conditions import Condition
from itrstats.rules.short import ShortRule


def spend_plot(
    analysis: Analysis,
    ax: Any,
    *,
    price: Any = None,
    level: float = 0.95,
    data: Any = None,
    cost: Any = None,
    per: Any = None,
) -> Any:
    if price is None:
        raise ValueError("The 'spend' plot needs price=, a dict from each arm to its price.")
    table, canvas = spending_table(analysis, price, level, data, cost=cost, per=per), Canvas(ax)
    panel = canvas.panel(0)
    line, limits = marks.ribbon(panel, table.index, table, Look(0))
    canvas.key((limits, line), f"by the rule, with {marks.percent(level)} pointwise intervals")
    (lottery,) = panel.plot(table.index, table["lottery"], "--", color=GREY, gid="lottery")
    canvas.key(lottery, "without targeting")
    panel.margins(x=0)
    return canvas.finish(
        f"What spending on {analysis.naming.name} gains",
        "Amount spent per person",
        f"Gain in {analysis.naming.outcome} per person",
    )


def plot_rule(rule: ShortRule, ax: Any) -> Any:
    leaves = [
        (leaf.arm, rule.advice(leaf), percent(leaf.effects[0])) for _, leaf in routes(rule.root)
    ]

    def ask(test: Condition) -> str:
        if test.asks_if_missing:
            return test.words()
        return f"{test.words()} (missing:\N{NO-BREAK SPACE}{'yes' if test.missing else 'no'})"

    return draw_tree(rule.root, leaves, ask, rule.name, ax)


def plot_validation(found: Validated, ax: Any) -> Any:
    rows = 0 if found.by_group is None else len(found.by_group)
    axes = given_axes(ax) or Canvas(None, 2, height=max(4.0, 1 + 0.22 * rows)).axes
    if len(axes) != 2:
        raise ValueError("This plot has two panels. Give a pair of Axes, or none.")
    if found.by_group is None:
        plot_calibration(found.analysis, found.groups, found.level, axes[0])
        plot_qini(found.analysis, found.curve, found.qini, axes[1])
    else:
        plot_groups(found.by_group, found.level, *axes)
    if ax is None:
        axes[0].figure.set_figwidth(9.5)  # type: ignore[union-attr]
    return axes[0].figure
