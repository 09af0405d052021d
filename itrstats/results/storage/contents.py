"""The answers that a file holds, so that they can be had without the rows."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from itrstats.methods.tree import TreeModel
from itrstats.results.answers import Refusal, Savable
from itrstats.results.curve import CurveResults
from itrstats.results.results import Results
from itrstats.results.staged import StagedResults

#: By the answer's name, a call that leaves it among the results' answers.
Questions = dict[str, Callable[[Any], object]]

_DECISION: Questions = {
    "nobs": lambda r: r.nobs,
    "naming": lambda r: r._naming,
    "lacks_overlap": lambda r: r._lacks_overlap,
    "parameters": lambda r: r._parameters,
    "spreads": lambda r: r._spreads,
    "importance": lambda r: r.importance(),
    "difference": lambda r: r.ate(),
    "risk_ratio": lambda r: r.ate("risk_ratio"),
    "odds_ratio": lambda r: r.ate("odds_ratio"),
    "arm_means": lambda r: r.arm_means(),
    "value": lambda r: r.value(),
    "heterogeneity": lambda r: r.test_heterogeneity(),
    "jackknife": lambda r: r._jackknife(),
    "band": lambda r: r.band(),
    "populations": lambda r: r._populations() if r._lacks_overlap else r.band()._populations,
    "summary": lambda r: r.summary(),
}
_QUESTIONS: dict[type, Questions] = {
    Results: _DECISION,
    StagedResults: {name: _DECISION[name] for name in ("value", "summary")},
    CurveResults: {
        **{name: _DECISION[name] for name in ("nobs", "band", "summary")},
        "regions": lambda r: r.band().regions,
    },
}


def answers_of(results: Savable, data: bool) -> dict[str, Any]:
    """The same ones whatever was asked before. One that the study cannot give is a `Refusal`."""
    questions = dict(_QUESTIONS[type(results)])
    if isinstance(results, Results):
        if isinstance(results._model, TreeModel):
            questions["rules"] = lambda r: r.rules
        if data:
            # With the folds' refits in hand, little else needs the user's own models.
            questions["cross_fit"] = lambda r: r._cross
    answers = {}
    for name, ask in questions.items():
        try:
            ask(results)
        except ValueError as error:
            answers[name] = Refusal(str(error))
        else:
            answers[name] = results._answers[name]
    return answers
