"""The report's section on whether the effect differs: the tests and the subgroups."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial

import pandas as pd

from itrstats._utils.text import listed, p_cell, p_value
from itrstats.answers.heterogeneity.interactions import interactions
from itrstats.answers.heterogeneity.overall import test_heterogeneity
from itrstats.answers.subgroups.credibility import (
    BASELINE_RISK,
    SubgroupAnalyses,
    exploratory,
    usual_ratios,
)
from itrstats.answers.subgroups.forest import usual_subgroups
from itrstats.answers.subgroups.forest_plot import plot_forest
from itrstats.design.rows import FEWEST_ROWS
from itrstats.documents.document import Tabular
from itrstats.errors import DataError
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.cache import USUAL_LEVEL
from itrstats.plots.marks import MOST_ROWS, by_contrast
from itrstats.report.credibility import credibility_section, protocol_columns
from itrstats.report.page import Heading, Item, attempt, figure
from itrstats.report.words import Words


def _test(analysis: Analysis) -> list[Item]:
    pvalue = test_heterogeneity(analysis).pvalue
    said = (
        "The overall test that the effect, as a difference, is the same for everyone gives "
        f"{p_value(pvalue)}."
    )
    if pvalue < 1 - USUAL_LEVEL:
        return [f"{said} This is evidence that it differs."]
    return [
        f"{said} This does not show that it is the same, but a subgroup that stands out in the "
        "forest plot may well do so by chance."
    ]


def _forests(
    words: Words,
    kind: str,
    plain: Mapping[str, pd.DataFrame],
    shrunk: Mapping[str, pd.DataFrame],
    note: str = "",
) -> list[Item]:
    """One for each contrast and scale."""
    items: list[Item] = []
    for contrast in by_contrast(plain["difference"]):
        for scale, table in plain.items():
            part = table[table["contrast"] == contrast]
            unit = words.of_tables * (scale == "difference")
            hidden = part.filter(regex="^n_").isna().any(axis=None)
            caption = (
                f"{kind} subgroups, {words.contrast(contrast, ' against ')}: the "
                f"{words.scale(scale)}{unit}. The plain intervals and the p-values are not "
                "adjusted for multiple testing."
                + f" No effect is shown for under {FEWEST_ROWS} rows."
                * bool((part["n"] < FEWEST_ROWS).any())
                + " Counts are blank where they could reveal a few people's outcomes."
                * bool(hidden)
            )
            draw = partial(plot_forest, words.analysis, part, note, None, scale=scale)
            items.append(
                figure(partial(draw, names=words.names, shrunk=shrunk.get(scale)), caption)
            )
    return items


def _test_table(words: Words, tests: pd.DataFrame, title: str) -> Tabular:
    scales, several = list(tests["scale"].unique()), tests["contrast"].nunique() > 1
    rows = []
    for (name, contrast), own in tests.groupby(["variable", "contrast"], sort=False):
        cells = own.set_index("scale").reindex(scales)[["pvalue", "adjusted"]].to_numpy().ravel()
        of = f": {words.own_arm(str(contrast))}" * several
        rows.append([words.names.variable(name) + of, *map(p_cell, cells)])
    kinds = [f", {words.scale(scale)}" * (len(scales) > 1) for scale in scales]
    return Tabular(title, [p + kind for kind in kinds for p in ("p", "adjusted p")], rows)


def _prespecified(words: Words, protocol: SubgroupAnalyses) -> list[Item]:
    several = protocol.tests["contrast"].nunique() > 1
    of = f"each treatment, against {words.reference}" if several else "the treatment"
    title = (
        f"Prespecified tests of interaction with {of}. The adjusted p-values allow for every row "
        "of the table, by Holm's method."
    )
    return [
        Heading("Prespecified subgroups"),
        _test_table(words, protocol.tests, title),
        *_forests(words, "Prespecified", protocol.plain, protocol.shrunk),
        *protocol.cautions,
    ]


def _interactions(words: Words, explored: SubgroupAnalyses | None) -> list[Item]:
    plain = interactions(words.analysis).reset_index().assign(scale="difference", contrast="")
    order = plain.sort_values("pvalue", kind="stable")["variable"]
    # An older file has only the tests of the difference.
    tests = (plain if explored is None else explored.tests).set_index("variable")
    which = f" (the {MOST_ROWS} strongest of {len(order)})" * (len(order) > MOST_ROWS)
    title = (
        f"Exploratory tests of interaction with the treatment{which}. They use each variable's own "
        "values and all the treatments at once, so they can differ from those of a forest plot. "
        "The adjusted p-values allow for testing every variable."
    )
    return [_test_table(words, tests.loc[order[:MOST_ROWS]].reset_index(), title)]


def _exploratory_forests(words: Words, protocol: SubgroupAnalyses | None) -> list[Item]:
    table, note, cautions = usual_subgroups(words.analysis)
    tables = {"difference": table}
    # An older file lacks them.
    with suppress(DataError):
        tables |= usual_ratios(words.analysis)
    shown = list(protocol_columns(protocol))
    tables = {k: one[~one.index.isin(shown, level="variable")] for k, one in tables.items()}
    if len(tables["difference"]) < len(table):
        note = note.replace("variables, chosen", "variables, less the prespecified, chosen")
    return [*_forests(words, "Exploratory", tables, {}, note), *cautions]


def _explored(analysis: Analysis) -> SubgroupAnalyses | None:
    """None where the table of tests says why they cannot be had, and in an older file."""
    try:
        return exploratory(analysis)
    except DataError:
        return None


def heterogeneity_section(
    words: Words, protocol: SubgroupAnalyses | None, risk: Sequence[Item], between: Sequence[Item]
) -> list[Item]:
    explored, planned = _explored(words.analysis), BASELINE_RISK in protocol_columns(protocol)
    if not words.analysis.has_covariates:
        own = _prespecified(words, protocol) if protocol else []
        return [*between, *own, *credibility_section(words, protocol, None)]
    status = "No subgroup was given as prespecified, so all of these are exploratory."
    if protocol:
        status = "These analyses were not given as prespecified."
    return [
        *attempt("The test of heterogeneity", partial(_test, words.analysis)),
        *between,
        *(_prespecified(words, protocol) if protocol else []),
        *(risk if planned else []),
        Heading("Exploratory subgroups"),
        f"{status} What they suggest needs confirming in other data.",
        *([] if planned else risk),
        *attempt("Tests of interaction", partial(_interactions, words, explored)),
        *attempt("The forest plot", partial(_exploratory_forests, words, protocol)),
        *credibility_section(words, protocol, explored),
    ]


def protocol_sentence(words: Words, protocol: SubgroupAnalyses) -> str:
    """For the conclusion."""
    tests, count = protocol.tests, len(protocol.divisions)
    clear = tests[tests["adjusted"] < 1 - USUAL_LEVEL].groupby("scale", sort=False)["variable"]
    found = [
        f"the {words.scale(str(scale))} varies with "
        + listed(list(map(words.names.variable, names.unique())))
        for scale, names in clear
    ]
    scales = " or the ".join(map(words.scale, protocol.plain))
    said = ", and ".join(found) or f"there is no evidence that the {scales} varies between them"
    return (
        f"In the prespecified subgroups ({count} variable{'s' * (count > 1)}), {said}, after "
        "allowing for multiple testing. Any other finding about who gains more is exploratory."
    )


def subgroup_methods(words: Words, protocol: SubgroupAnalyses | None) -> list[str]:
    """Sentences for a paper's methods."""
    said, explored = [], _explored(words.analysis)
    if protocol:
        names = listed(list(map(words.names.variable, protocol.divisions)))
        said.append(
            f"The prespecified subgroups were by {names}, and their tests of interaction were "
            "adjusted for multiplicity by Holm's method. All other subgroups were exploratory."
        )
    elif explored:
        said.append("All subgroup analyses were exploratory.")
    families = [one for one in (protocol, explored) if one]
    if any(one.shrunk for one in families):
        said.append("Shrunken estimates came from one hierarchical model of overlapping subgroups.")
    if any(one.claims for one in families):
        said.append(
            "For each apparent modifier we report the facts that ICEMAN asks for (Schandelmaier "
            "et al. 2020)."
        )
    return said
