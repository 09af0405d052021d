"""The default call on studies that cross the kinds of outcome, treatment and design at random."""

import io
from argparse import Namespace
from functools import partial

import numpy as np
import pandas as pd

import itrstats as itr
from benchmarks import common, studies

ANSWERS = ("average", "subgroup", "value")


def _answers(study: studies.Study) -> dict:
    """Each answer's table, and its truth."""
    with study.fitted() as res:
        return {
            "average": (res.ate(**study.at), study.effects()),
            "subgroup": (res.subgroups("g", **study.at).loc[[1]], study.effects("g == 1")),
            "value": (res.value(rule="plan").loc[["rule"]], study.value()),
        }


def net_answers(study: studies.Study, seed: int) -> dict:
    """The same for its tradeoff against a harm, whose saved file must agree with it."""
    both = studies.with_harm(study, seed)
    truth = partial(studies.net_truth, *both)
    with studies.weighed(*both) as res:
        res.save(file := io.BytesIO())
        loaded = itr.load(io.BytesIO(file.getvalue()))
        pd.testing.assert_frame_equal(loaded.outcomes(), res.outcomes())
        pd.testing.assert_series_equal(*(one.recommend(both[0].data) for one in (loaded, res)))
        subgroup = res.subgroups("g", **study.at).loc[[1]]
        return {
            "average": (res.ate(**study.at), truth(studies.Study.effects)),
            "subgroup": (subgroup, truth(lambda one: one.effects("g == 1"))),
            "value": (res.value(rule="plan").loc[["rule"]], truth(studies.Study.value)),
        }


def judge(seed: int, weighs: bool = False) -> dict:
    # The features have a stream of their own, so that they say nothing of the people.
    choice = studies.random_choice(np.random.default_rng([seed, 1]))
    if weighs:
        # A tradeoff refuses these.
        choice = {**choice, "instrument": "no", "dask": "no"}
    study = studies.draw(choice, seed, studies.LARGE if choice["dask"] == "yes" else 720)
    row = {"seed": seed, **choice}
    try:
        answers = net_answers(study, seed) if weighs else _answers(study)
    except Exception as error:
        ending = "refused" if isinstance(error, itr.DataError) else "crashed"
        return {**row, "ending": ending, "message": f"{type(error).__name__}: {error}"}
    for name, (table, truth) in answers.items():
        errors = ((table.estimate - truth) / table.se).to_numpy()
        row[name] = ((table.lower <= truth) & (truth <= table.upper)).mean()
        row[f"{name} error"] = errors[np.abs(errors).argmax()]
    return {**row, "ending": "answered"}


def _line(name: str, runs: pd.DataFrame) -> list:
    largest = runs["average error"].abs().max()
    return [name, len(runs), *common.percents(runs[list(ANSWERS)]), f"{largest:.1f}"]


def _features(run: pd.Series) -> str:
    named = (name for name, levels in studies.FEATURES.items() if run[name] != levels[0])
    return "; ".join(f"{name}: {run[name]}" for name in named)


def report(runs: pd.DataFrame) -> None:
    endings = ["answered", "refused", "crashed"]
    common.show(endings, [[(runs.ending == one).sum() for one in endings]])
    answered, failed = runs[runs.ending == "answered"], runs[runs.ending != "answered"]
    lines = [_line("all", answered)] + [
        _line(f"{name}: {level}", answered[answered[name] == level])
        for name, levels in studies.FEATURES.items()
        for level in levels
        if (answered[name] == level).any()
    ]
    common.show(["feature", "studies", *ANSWERS, "largest error"], lines)
    worst = answered.loc[answered["average error"].abs().nlargest(5).index]
    common.show(
        ["seed", "features", "error"],
        [[run.seed, _features(run), f"{run['average error']:.1f}"] for _, run in worst.iterrows()]
        + [[run.seed, _features(run), run.message] for _, run in failed.iterrows()],
    )


def coverage(arguments: Namespace) -> None:
    report(common.replicate(judge, arguments, 1000, "studies"))


def tradeoffs(arguments: Namespace) -> None:
    report(common.replicate(partial(judge, weighs=True), arguments, 300, "tradeoffs"))


if __name__ == "__main__":
    common.main(__doc__, {"coverage": coverage, "tradeoffs": tradeoffs})
