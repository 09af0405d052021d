"""Write the saved rules that every later version must load: python tests/storage/saved/make.py

It writes the vocabulary and the files of the unreleased version alone, over any that exist. Those
of a released version are never written again, because their worth is that older code wrote them.
"""

import argparse
import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd

import itrstats as itr
from itrstats.storage.records import RECORDS
from itrstats.storage.versions import VERSION

#: The newest format that a release writes. Raise it with the release.
RELEASED = 3
#: Method, formula and options.
CASES = {
    "single_index": ("single_index", "y ~ bs(x1, df=4) + np.exp(x2 / 3) + C(site) | arm", {}),
    "dose": ("single_index", "y ~ x1 + center(x2) | Dose(mg)", {}),
    "imave": ("imave", "y ~ x1 + x2 + x3 | arm", {"dimension": 2, "max_iter": 3}),
    "cate_sdr": ("cate_sdr", "y ~ x1 + x2 | arm", {"dimension": 1}),
    "cste": ("cste", "cured ~ x1 + x2 | arm", {"goal": "maximize"}),
    "strl": ("strl", "y ~ x1 + site | arm", {"trees": 5, "draws": 20, "chains": 1}),
    "spas": ("spas", "y ~ x1 + x2 + site | arm", {}),
    "ensemble": ("ensemble", "y ~ x1 + x2 | arm", {"members": ["smooth", "boosting"]}),
    "mrkee": ("mrkee", "patchy ~ x1", {}),
    "staged": ("spas", ["y ~ x1 + x2 | arm", "y ~ x1 + x2 + arm | later"], {}),
}
#: Further cases that are only kept as files.
KEPT = {
    "arm_models": ("ensemble", "y ~ x1 + x2 | arm", {"members": ["arm_indices", "bart"]}),
    "arm_bart": ("ensemble", "cured ~ x1 + x2 | arm", {"members": ["bart"]}),
    "working": (
        "single_index",
        "patchy ~ x1 + x2 | arm",
        {"missing": "keep", "baseline": "~ x2", "propensity": 0.5, "cluster": "clinic"},
    ),
    "censored": ("spas", "Surv(mg, later) ~ x1 + x2 | arm", {"horizon": 1.2}),
    "no_overlap": ("spas", "y ~ x1 + x2 | high", {}),
}
WITH_ROWS = ("single_index",)
HERE = Path(__file__).parent
KINDS = runpy.run_path(str(HERE.parents[1] / "released" / "kinds.py"))
#: The default fit to each kind of study, kept since version 2. A Dask frame's rows are not saved.
KIND_STEMS = [*KINDS["KINDS"], *(f"{name}-rows" for name in KINDS["KINDS"] if name != "dask")]


def study(n=211, seed=0):
    rng = np.random.default_rng(seed)
    x1, x2, x3 = rng.uniform(-2, 2, (3, n))
    treated, later = rng.random((2, n)) < 0.5
    mg = rng.uniform(0, 2, n)
    y = 5 + x2 + 2 * treated * x1 + later * x2 + mg * x1 / 2 + rng.normal(0, 0.5, n)
    columns = {
        "x1": x1,
        "x2": x2,
        "x3": x3,
        "site": rng.choice(["north", "south", "west"], n),
        "arm": np.where(treated, "drug", "control"),
        "later": later,
        "high": x2 > 0,
        "clinic": np.arange(n) % 37,
        "mg": mg,
        "y": y,
        "cured": rng.random(n) < 1 / (1 + np.exp(-x2 / 2 - 1.5 * treated * x1)),
        "patchy": np.where(rng.random(n) < 0.2, np.nan, y),
    }
    return pd.DataFrame(columns, [f"patient-{number}" for number in range(n)])


def fit(name):
    method, formula, options = (CASES | KEPT)[name]
    return itr.fit(formula, study(), method, **options)


def new_rows():
    return pd.DataFrame(
        {
            "x1": [-1.5, -0.4, 0.3, 1.4],
            "x2": [0.5, -1.0, 1.2, 0.0],
            "x3": [0.0, 1.0, -1.0, 0.5],
            "site": ["west", "north", "south", "north"],
            "arm": ["drug", "control", "control", "drug"],
        }
    )


def numbers(results):
    """For each stage, its predictions with their errors, its parameters and its band."""
    return [
        {
            "predict": np.ravel(stage.predict(new_rows())).tolist(),
            "se": stage.predict_interval(new_rows())["se"].tolist(),
            "params": stage.params.tolist()[:10],
            "lower": stage.band().frame["lower"].tolist()[:10],
        }
        for stage in results.stages
    ]


def answers(results):
    """All that a file with rows must answer as it did when it was written."""

    def attempt(ask):
        try:
            return pd.DataFrame(ask()).select_dtypes("number").head(4).to_numpy().ravel().tolist()
        except (itr.DataError, AttributeError) as error:
            return type(error).__name__

    found = {"summary": results.summary().as_text(), "value": attempt(lambda: results.value())}
    for number, stage in enumerate(results.stages):
        questions = {
            "predict": lambda s=stage: s.predict_interval(),
            "tidy": lambda s=stage: s.tidy(0.9),
            "band": lambda s=stage: s.band().frame,
            "ate": lambda s=stage: s.ate(),
            "subgroups": lambda s=stage: s.subgroups("site").loc[:, :"n"],
            "qini": lambda s=stage: s.qini().area,
            "balance": lambda s=stage: s.diagnostics().balance,
            "importance": lambda s=stage: s.importance(),
        }
        found |= {f"{key} {number}": attempt(ask) for key, ask in questions.items()}
    return found


#: Kept since version 3: an ordered outcome in strata with counts of people, and its short rule.
DESIGNED_STEMS = ("designed-rows", "short")


def designed():
    data = study().assign(people=1 + np.arange(211) % 3)
    data["grade"] = pd.cut(data["y"], [-np.inf, 4, 6, np.inf], labels=["poor", "fair", "good"])
    worth = {"poor": 0, "fair": 0.8, "good": 1}
    formula = "grade ~ x1 + site | arm"
    return itr.fit(formula, data, strata="later", frequency="people", utility=worth)


def designed_answers(results):
    found = {
        "advice": " ".join(results.recommend(new_rows())),
        "value": results.value()["estimate"].tolist(),
    }
    if isinstance(results, itr.Rule):
        return found | {"sql": results.to_sql()}
    return found | {"win odds": results.ate("win_odds").iloc[0].tolist()}


def write(stem, path):
    """Save a fit, and beside it the fit's answers."""
    name, rows = stem.removesuffix("-rows"), stem.endswith("-rows")
    with KINDS["quietly"]():
        if stem in DESIGNED_STEMS:
            results = designed() if rows else designed().simple_rule()
            results.save(path, **({"data": True} if rows else {}))
            found = designed_answers(results)
        elif stem in KIND_STEMS:
            results = KINDS["fit"](name)
            results.save(path, data=rows)
            # The file says which questions it can answer, and the fit what the answers are.
            found = KINDS["answers"](results, KINDS["answers"](itr.load(path)))
        else:
            results = fit(name)
            results.save(path, data=rows or name in WITH_ROWS)
            found = answers(results) if rows else numbers(results)
    path.with_suffix(".json").write_text(json.dumps(found) + "\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--vocabulary", action="store_true", help="write nothing else")
    arguments = parser.parse_args()
    if VERSION <= RELEASED:
        parser.error(f"version {VERSION} is released. Raise VERSION, and add a migration")
    lines = (f'"{tag}": {json.dumps(sorted(one.fields))}' for tag, one in RECORDS.items())
    (HERE / f"vocabulary-v{VERSION}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    if not arguments.vocabulary:
        with_rows = (f"{name}-rows" for name in CASES | KEPT)
        for stem in [*CASES, *with_rows, *KIND_STEMS, *DESIGNED_STEMS]:
            write(stem, HERE / f"{stem}-v{VERSION}.itr")
