"""What the figures of subgroups call their variables and their contrasts."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

from itrstats._utils.text import text
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.display import DisplayNames
from itrstats.fitted.grouping import display_name, listed_variables
from itrstats.fitted.scales import RATIOS

#: The terms whose groups are ranges of one column, in its own units.
_RANGES = re.compile(r"cut\(\s*([\w.]+)\s*,.*|([\w.]+)\s*[<>]=?\s*-?[\d.]+")


def named_variables(
    analysis: Analysis, by: Any, names: DisplayNames
) -> tuple[dict[str, Any], DisplayNames]:
    """``by`` as a dict, and names in which a column's labels also serve what is made of it."""
    variables = listed_variables(analysis.fitted, by) or {display_name(by) or "group": by}
    found: dict[tuple[str, ...], str] = {}
    for name, one in variables.items():
        column = display_name(one)
        levels = (key for key in names.names if len(key) == 2 and key[0] == column)
        found |= {(name, key[1]): names.names[key] for key in levels}
        if name == column and (ranges := _RANGES.fullmatch(name)):
            found[(name,)] = names.variable(ranges[1] or ranges[2])
    return variables, replace(names, names={**found, **names.names})


def contrast_arms(analysis: Analysis, contrast: str, dose: Any) -> tuple[Any, Any]:
    """The arm and the reference that a table's label stands for."""
    compared = analysis.naming.contrasts(dose)
    own = contrast.removesuffix(f" - {text(compared.reference)}")
    # If the strata hold different arms, the main fit does not know them all.
    return next((one for one in compared.choices if text(one) == own), own), compared.reference


def contrast_name(analysis: Analysis, contrast: str, scale: str, names: DisplayNames) -> str:
    return names.contrast(analysis.naming, contrast, " / " if scale in RATIOS else " - ")
