"""An additive model, term by term."""

from __future__ import annotations

from typing import Any

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.checks import check_choice
from itrstats._utils.text import text
from itrstats.answers.parameters.extras import required
from itrstats.fitted.analysis import Analysis
from itrstats.plots import marks
from itrstats.plots.canvas import Canvas, name_axes
from itrstats.plots.style import GREY, LITERAL, Look


def components_plot(analysis: Analysis, ax: Any, *, part: str = "effect", dose: Any = None) -> Any:
    """Each selected term's centred share of the effect, or with ``part="main"`` of the baseline."""
    check_choice("part", part, ("effect", "main"))
    parts, model = (
        required(analysis, analysis.fit.extras.main_effects, "main_effects", "spas"),
        analysis.fit.model,
    )
    names, matrix = ["main effect"], np.ones((1, 1))
    if part == "effect":
        contrasts = analysis.naming.contrasts(dose)
        parts, names, matrix = model.additive_terms, contrasts.labels, contrasts.matrix
    canvas, sample = Canvas(ax, max(len(parts), 1), sharey=True), analysis.sample
    if canvas.overlaid:
        raise ValueError(f"There are {len(parts)} components. Give one Axes for each.")
    x, weights = sample.confounders[: marks.MOST_POINTS], sample.weights[: marks.MOST_POINTS]
    encoder = analysis.encoder
    terms = [recipe.term for recipe in (*encoder.recipes, *analysis.roles.adjust.recipes)]
    terms += analysis.design.adjust_columns[len(terms) - len(encoder.recipes) :]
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
            data = analysis.design.data[encoder.sources[columns[0]][0]]
            along = data.to_numpy()[analysis.design.places[: len(x)]]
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
        title + ("" if parts else ": none was selected"), None, analysis.naming.outcome
    )
