"""The forest plot of a trial report: subgroups of several variables, with interaction tests."""

from __future__ import annotations

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.checks import check_choice, check_count
from itrstats._utils.text import number, p_cell
from itrstats.answers.averages.ate import contrast_table
from itrstats.answers.subgroups.forest import MOST_VARIABLES, usual_variables
from itrstats.answers.subgroups.plot_names import contrast_arms, contrast_name, named_variables
from itrstats.answers.subgroups.shrinkage import MOST_GROUPS, SHRINKAGE
from itrstats.answers.subgroups.subgroups import subgroups as subgroup_table
from itrstats.errors import DataWarning
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.display import OWN_NAMES, DisplayNames
from itrstats.fitted.scales import HAZARD_RATIO, RATIOS, counts_events
from itrstats.plots import marks
from itrstats.plots.forest import Forest, ForestPanel, TextColumn, draw_forest

_LIMITS = ["estimate", "lower", "upper"]


def forest_plot(
    analysis: Analysis,
    ax: Any,
    *,
    by: Any = None,
    level: float = 0.95,
    quantiles: int = 4,
    top: int | None = None,
    dose: Any = None,
    scale: str = "difference",
    shrink: bool | None = None,
    labels: Any = None,
) -> Any:
    check_choice("shrink", shrink, (None, False, True))
    names, note = DisplayNames.of(labels), ""
    if top is not None:
        check_count("top", top)
        if by is not None:
            raise ValueError("top= limits the default variables. Give it or by=, not both.")
    if by is None:
        by, note = usual_variables(analysis, top or MOST_VARIABLES)
        if not by:
            raise ValueError("The formula has no covariates. Name the subgroups with by=.")

    by, names = named_variables(analysis, by, names)
    table = partial(
        subgroup_table, analysis, by, level, quantiles=quantiles, dose=dose, scale=scale
    )
    plain, shrunk = table(), None
    if shrink is None:
        groups = plain["contrast"].value_counts().max()
        shrink = len(by) > 1 and groups <= MOST_GROUPS and SHRINKAGE.holds(analysis.kinds)
    if shrink:
        with warnings.catch_warnings():
            # The plain table has given them.
            warnings.simplefilter("ignore", DataWarning)
            shrunk = table(shrink=True)
    return plot_forest(analysis, plain, note, ax, level, dose, scale, names=names, shrunk=shrunk)


def plot_forest(
    analysis: Analysis,
    subgroups: pd.DataFrame,
    note: str,
    ax: Any,
    level: float = 0.95,
    dose: Any = None,
    scale: str = "difference",
    *,
    names: DisplayNames = OWN_NAMES,
    shrunk: pd.DataFrame | None = None,
) -> Any:
    """``shrunk`` has the same rows as ``subgroups``."""
    overall = contrast_table(analysis, scale, level, dose=dose)
    if "instrument" in analysis.kinds:
        # Its counts by arm are of the offer, and the effect is that of taking the treatment.
        subgroups = subgroups.drop(columns=subgroups.filter(regex="_(treated|reference)$").columns)
    lines = {
        contrast: _lines(overall.loc[contrast], table, names)
        for contrast, table in marks.by_contrast(subgroups).items()
    }
    decimals, panels = _decimals(pd.concat(lines), scale), []
    measure = "Ratio" if scale in RATIOS else "Difference"
    interval = f"({marks.percent(level)} CI)"
    for contrast, rows in lines.items():
        drawn_in = None
        arms = [names.arm(analysis, arm) for arm in contrast_arms(analysis, contrast, dose)]
        after = [(f"{measure}\n{interval}", _intervals(rows, decimals))]
        if shrunk is not None:
            own = shrunk[shrunk["contrast"] == contrast]
            drawn_in = _lines(pd.Series(np.nan, _LIMITS), own, names)
            after += [(f"Shrunken\n{interval}", _intervals(drawn_in, decimals, ""))]
        after += [("Interaction\np", [p_cell(p) for p in rows["interaction"]])]
        name, sides = (
            contrast_name(analysis, contrast, scale, names),
            _sides(analysis, scale, *arms),
        )
        panels.append(ForestPanel(name, rows, drawn_in, _counts(rows, arms), after, sides))
    title = f"{marks.heading(analysis, [one.name for one in panels], names)}, by subgroup{note}"
    axis = marks.scale_label(analysis, scale, names)
    return draw_forest(Forest(panels, title, axis, scale in RATIOS, level), ax)


def _sides(analysis: Analysis, scale: str, arm: str, reference: str) -> tuple[str, str]:
    if not analysis.has_goal:
        return f"Lower with {arm}", f"Higher with {arm}"
    # Survival, unlike an incidence, falls as the hazard rises.
    falls = scale == HAZARD_RATIO and not counts_events(analysis)
    left, right = (arm, reference) if (analysis.sign > 0) == falls else (reference, arm)
    return f"Favours {left}", f"Favours {right}"


def _lines(overall: pd.Series, table: pd.DataFrame, names: DisplayNames) -> pd.DataFrame:
    """A row for each line of the plot: everyone, and then each variable above its groups."""
    counts = list(table.filter(regex="^(n$|n_|events_)"))
    variables = list(table.groupby(level="variable", sort=False))
    # Each variable's groups hold all the rows, though some may hide a count.
    totals = pd.DataFrame([groups[counts].sum(skipna=False) for _, groups in variables]).max()
    lines = [{"label": "All", "heads": True, **overall[_LIMITS], **totals}]
    for name, groups in variables:
        test = groups["interaction"].iloc[0] if "interaction" in groups else np.nan
        lines.append({"label": names.variable(name), "heads": True, "interaction": test})
        lines += [
            {"label": names.level(name, group), "heads": False, **row}
            for (_, group), row in groups[_LIMITS + counts].iterrows()
        ]
    return pd.DataFrame(lines)


def _counts(rows: pd.DataFrame, arms: list[str]) -> list[TextColumn]:
    """Events and participants in each arm, as far as the table has them."""

    def cells(*columns: str) -> list[str]:
        return [
            "" if np.isnan(row).any() else "/".join(f"{count:,.0f}" for count in row)
            for row in rows[list(columns)].to_numpy(float)
        ]

    if "n_treated" not in rows:
        return [("n", cells("n"))]
    kinds = ["events", "n"] if "events_treated" in rows else ["n"]
    return [
        (f"{arm}\n{'/'.join(kinds)}", cells(*(f"{kind}_{role}" for kind in kinds)))
        for arm, role in zip(arms, ("treated", "reference"), strict=True)
    ]


def _decimals(table: pd.DataFrame, scale: str) -> int:
    """Those that give a typical interval's width two significant digits."""
    width = (table["upper"] - table["lower"]).median()
    decimals = max(1 - int(np.floor(np.log10(width / 2))), 0) if 0 < width < np.inf else 2
    return max(decimals, 2 * (scale in RATIOS))


def _intervals(table: pd.DataFrame, decimals: int, lacking: str = "not estimable") -> list[str]:
    def show(value: float) -> str:
        shown = f"{value:.{decimals}f}" if decimals < 5 and abs(value) < 1e6 else number(value, 3)
        return shown.replace("-", "\N{MINUS SIGN}")

    return [
        f"{show(row.estimate)} ({show(row.lower)}, {show(row.upper)})"
        if np.isfinite(row.lower)
        else ("" if row.heads else lacking)
        for row in table.itertuples()
    ]
