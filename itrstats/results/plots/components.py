"""An additive model, term by term."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from itrstats import linalg
from itrstats.methods.base import check_choice
from itrstats.methods.spas.model import AdditiveModel
from itrstats.results.labels import text
from itrstats.results.plots import marks
from itrstats.results.plots.canvas import Canvas, name_axes
from itrstats.results.plots.style import GREY, LITERAL, Look

if TYPE_CHECKING:
    from itrstats.results.results import Results


def components(results: Results, ax: Any, *, part: str = "effect", dose: Any = None) -> Any:
    """Each selected term's centred share of the effect, or with ``part="main"`` of the baseline."""
    check_choice("part", part, ("effect", "main"))
    parts, model = results._extra("main_effects", "spas"), results._model
    names, matrix = ["main effect"], np.ones((1, 1))
    if part == "effect":
        assert isinstance(model, AdditiveModel)
        contrasts = results._naming.contrasts(dose)
        parts, names, matrix = model.components, contrasts.labels, contrasts.matrix
    canvas, sample = Canvas(ax, max(len(parts), 1), sharey=True), results._study.sample
    if canvas.overlaid:
        raise ValueError(f"There are {len(parts)} components. Give one Axes for each.")
    x, weights = sample.confounders[: marks.MOST_POINTS], sample.weights[: marks.MOST_POINTS]
    encoder = results._encoder
    terms = [recipe.term for recipe in (*encoder.recipes, *results._roles.adjust.recipes)]
    terms += results._design.adjust_columns[len(terms) - len(encoder.recipes) :]
    categorical = {term.columns: term for term in sample.categorical}
    for panel, component in zip(canvas.axes, parts, strict=False):
        columns = tuple(component.expansion.columns)
        values = component(x) @ matrix.T
        values -= linalg.mean(values, weights)
        along = x[:, columns[0]]
        if columns in categorical:
            along = categorical[columns].codes(x)
            levels = encoder.coding_of(columns[0]).levels or ()
            panel.set_xticks(range(len(levels)), list(map(text, levels)), **LITERAL)
        elif len(columns) > 1:
            # The columns of a spline or a polynomial are functions of the variable itself.
            data = results._design.data[encoder.sources[columns[0]][0]]
            along = data.to_numpy()[np.argsort(results._design.position)[: len(x)]]
        places, rows = np.unique(along, return_index=True)
        for number, name in enumerate(names):
            style = Look(number).line if len(places) > 8 else Look(number).point
            canvas.key(panel.plot(places, values[rows, number], **style)[0], name)
        panel.plot(
            along[:300],
            np.zeros(len(along[:300])),
            "|",
            color=GREY,
            alpha=0.3,
            transform=panel.get_xaxis_transform(),
        )
        marks.zero_line(panel)
        name_axes(panel, terms[columns[0]])
    title = f"Components of the {'effect' if part == 'effect' else 'baseline'}"
    return canvas.finish(
        title + ("" if parts else ": none was selected"), None, results._naming.outcome
    )
