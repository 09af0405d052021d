"""A decision tree, drawn from the top down."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from matplotlib.colors import to_rgba

from itrstats._utils.text import text
from itrstats.answers.parameters.extras import fitted_tree, leaf_rules
from itrstats.answers.parameters.tree import condition
from itrstats.fitted.analysis import Analysis
from itrstats.models.nodes import Leaf, Split, routes
from itrstats.plots.canvas import Canvas, fold
from itrstats.plots.style import GREY, INK, LITERAL, SMALL, Look


def tree_plot(analysis: Analysis, ax: Any) -> Any:
    root, naming = fitted_tree(analysis), analysis.naming
    leaves = [
        (
            naming.arms.index(rule.recommend),
            f"{naming.name} = {text(rule.recommend)}",
            f"{rule.Index}: {rule.share:.0%}",
        )
        for rule in leaf_rules(analysis).itertuples()
    ]
    return draw_tree(
        root, leaves, lambda test: condition(analysis.encoder, ((test, True),)), naming.name, ax
    )


def draw_tree(
    root: Leaf | Split,
    leaves: list[tuple[int, str, str]],
    ask: Callable[[Any], str],
    name: str,
    ax: Any,
) -> Any:
    """Each leaf has its arm's number, its advice and a caption. ``ask`` words a node's test."""
    depth = max(len(route) for route, _ in routes(root))
    canvas = Canvas(ax, height=1.2 + 1.0 * depth)
    panel = canvas.panel(0)
    if canvas.own:
        panel.figure.set_figwidth(max(6.6, 1.45 * len(leaves)))  # type: ignore[union-attr]
    waiting = list(enumerate(leaves))
    words: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": SMALL, **LITERAL}

    def draw(node: Leaf | Split, level: int) -> float:
        """Returns the node's place across the page."""
        if isinstance(node, Leaf):
            place, (code, advice, caption) = waiting.pop(0)
            colour = Look(code).colour
            box = {"boxstyle": "round,pad=0.45", "fc": _tint(colour), "ec": colour}
            panel.text(place, -level, f"{fold(advice, 16)}\n{caption}", bbox=box, **words)
            return float(place)
        children = draw(node.yes, level + 1), draw(node.no, level + 1)
        middle = sum(children) / 2
        for child, answer in zip(children, ("yes", "no"), strict=True):
            panel.plot([middle, child], [-level, -level - 1], color=GREY, linewidth=1)
            gap = {"fc": "white", "ec": "none", "pad": 1}
            panel.text((middle + child) / 2, -level - 0.45, answer, color=GREY, bbox=gap, **words)
        question = fold(ask(node.test), 24)
        box = {"boxstyle": "square,pad=0.4", "fc": "white", "ec": INK}
        panel.text(middle, -level, question, bbox=box, **words)
        return middle

    draw(root, 0)
    panel.set(xlim=(-0.6, len(leaves) - 0.4), ylim=(-depth - 0.4, 0.3))
    panel.set_axis_off()
    return canvas.finish(f"Recommended {name}")


def _tint(colour: str) -> tuple[float, ...]:
    return tuple(0.8 + 0.2 * part for part in to_rgba(colour))
