"""The effect over the plane of two indices."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from itrstats.fitted.analysis import Analysis
from itrstats.plots import marks
from itrstats.plots.canvas import Canvas
from itrstats.plots.style import GREY, INK, LITERAL

_POINTS = 1500


def contour_plot(analysis: Analysis, ax: Any) -> Any:
    """Further indices are held at their means."""
    model = analysis.fit.model
    if analysis.dimension < 2:
        raise ValueError(
            f"A contour needs two indices, and this fit has {analysis.dimension}. Use plot()."
        )
    x = analysis.sample.x
    index = model.index(x)
    low, high = np.quantile(index[:, :2], [0.005, 0.995], axis=0)
    axes = np.linspace(low, high, 80)
    across, up = np.meshgrid(*axes.T)
    points = np.tile(index.mean(axis=0), (across.size, 1))
    points[:, 0], points[:, 1] = across.ravel(), up.ravel()
    contrasts = analysis.naming.contrasts()
    effects = model.effects(x[0] + (points - index[0]) @ np.linalg.pinv(model.index_basis))
    canvas = Canvas(ax, len(contrasts.labels))
    if canvas.overlaid:
        raise ValueError("Contours cannot be overlaid. Give one Axes for each contrast.")
    levels = np.linspace(-1, 1, 13) * max(np.abs(effects).max(), 1e-12)
    for (panel, _, _), effect in zip(canvas.series(contrasts.labels), effects.T, strict=True):
        surface = effect.reshape(across.shape)
        colours = {1: "RdBu", -1: "RdBu_r", None: "PuOr"}[analysis.settings.sign]
        filled = panel.contourf(across, up, surface, levels, cmap=colours, alpha=0.75)
        # Labelled lines, dashed below zero, carry the picture in greyscale.
        lines = panel.contour(across, up, surface, levels[1::2], colors=GREY, linewidths=0.6)
        panel.clabel(lines, fontsize="x-small", fmt="%.2g", colors=INK)
        if surface.min() < 0 < surface.max():
            panel.contour(across, up, surface, [0], colors=INK, linewidths=2)
            canvas.key(
                Line2D([], [], color=INK, linewidth=2),
                "decision boundary" if analysis.has_goal else "no effect",
            )
        (people,) = panel.plot(*index[:_POINTS, :2].T, ".", color=INK, markersize=1.5, alpha=0.35)
        canvas.key(people, "people")
        panel.set(xlim=axes[[0, -1], 0], ylim=axes[[0, -1], 1])
    bar = panel.figure.colorbar(filled, ax=canvas.axes, format="%.2g")
    bar.set_label(marks.effect_label(analysis), **LITERAL)
    return canvas.finish(marks.heading(analysis, contrasts.labels), "Index 1", "Index 2")
