"""Write the saved rules that every later version must load: python tests/results/saved/make.py

A file that exists is left alone, because its worth is that an older version wrote it.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import itrstats as itr
from itrstats.results.storage.versions import VERSION

#: Method, formula and options.
CASES = {
    "single_index": ("single_index", "y ~ bs(x1, df=4) + np.exp(x2 / 3) + C(site) | arm", {}),
    "dose": ("single_index", "y ~ x1 + center(x2) | Dose(mg)", {}),
    "imave": ("imave", "y ~ x1 + x2 + x3 | arm", {"dimension": 2, "max_iter": 3}),
    "cate_sdr": ("cate_sdr", "y ~ x1 + x2 | arm", {"dimension": 1}),
    "cste": ("cste", "cured ~ x1 + x2 | arm", {}),
    "strl": ("strl", "y ~ x1 + site | arm", {"trees": 5, "draws": 20, "chains": 1}),
    "spas": ("spas", "y ~ x1 + x2 + site | arm", {}),
    "ensemble": ("ensemble", "y ~ x1 + x2 | arm", {"members": ["smooth", "boosting"]}),
    "mrkee": ("mrkee", "patchy ~ x1", {}),
    "staged": ("spas", ["y ~ x1 + x2 | arm", "y ~ x1 + x2 + arm | later"], {}),
}
WITH_ROWS = ("single_index",)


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
        "mg": mg,
        "y": y,
        "cured": rng.random(n) < 1 / (1 + np.exp(-x2 / 2 - 1.5 * treated * x1)),
        "patchy": np.where(rng.random(n) < 0.2, np.nan, y),
    }
    return pd.DataFrame(columns, [f"patient-{number}" for number in range(n)])


def fit(name):
    method, formula, options = CASES[name]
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


if __name__ == "__main__":
    for name in CASES:
        path = Path(__file__).with_name(f"{name}-v{VERSION}.itr")
        if not path.exists():
            results = fit(name)
            results.save(path, data=name in WITH_ROWS)
            path.with_suffix(".json").write_text(json.dumps(numbers(results)) + "\n")
