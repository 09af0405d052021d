"""What the report of several decisions says: the regime first, and then each decision."""

from __future__ import annotations

from functools import partial

from itrstats._utils.parallel import single_threaded
from itrstats._utils.text import listed
from itrstats.fitted.display import DisplayNames
from itrstats.report.methods import methods, sentences
from itrstats.report.page import SECTIONS, Heading, Missing, Page
from itrstats.report.sections import Sections, sections, subtitle, summarized, with_legend
from itrstats.report.words import Words
from itrstats.stages.analysis import StagedAnalysis
from itrstats.stages.summary import document

_EACH = (
    "Each decision is also described by itself. At an earlier one, the outcome is what would have "
    "followed had the later rules been obeyed."
)


def page(staged: StagedAnalysis, names: DisplayNames) -> Page:
    stages, first, whole = staged.stages, staged.stages[0], summarized(partial(document, staged))
    found: Sections = {key: [] for key in SECTIONS}
    found["conclusion"] += [*whole["conclusion"], _EACH]
    found["rule"].append(Heading("The whole regime"))
    if whole["rule"]:
        found["rule"] += with_legend(whole["rule"])
    else:
        found["rule"].append(Missing("The regime's value", "The conclusion says why."))
    for number, stage in enumerate(stages, 1):
        with single_threaded():
            own = sections(Words(stage, names))
        for key, items in own.items():
            found[key] += [Heading(f"Stage {number}: {names.variable(stage.naming.name)}"), *items]
    formulas = [stage.design.formula for stage in stages]
    found["methods"] = methods(
        sentences(stages, names), first.cache, first.settings.seed, formulas, found["methods"]
    )
    treatments = listed([names.variable(stage.naming.name) for stage in stages])
    return Page(
        f"Effect of {treatments} on {names.outcome(first)}",
        subtitle(f"{first.estimator.title}, {len(stages)} stages", first.nobs, first.sign),
        found,
    )
