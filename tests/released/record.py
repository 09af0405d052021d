"""Record each method's numbers on small data sets: python tests/released/record.py [CASE ...]

Run it only with a change that is meant to alter results, and say in the commit which and why.
``--only qini`` renews just the answers whose names hold that text. What changed is printed.
"""

import argparse
import io
import json
import re
import runpy
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.tree import DecisionTreeRegressor

import itrstats as itr

PATH = Path(__file__).with_name("record.json")
KINDS = runpy.run_path(str(PATH.with_name("kinds.py")))
_TREE = {"trees": 5, "draws": 30, "chains": 1}
_STAGES = ["y ~ x1 + x2 | a", "y ~ x1 + x2 + a | later"]
#: Method, formula and options.
CASES = {
    "single_index": ("single_index", "y ~ x1 + x2 + site | a", {}),
    "clustered": ("single_index", "y ~ x1 + x2 | a", {"weights": "w", "cluster": "clinic"}),
    "adjusted": ("single_index", "y ~ x1 + x3 | a", {"adjust": "x2", "goal": "minimize"}),
    "own models": (
        "single_index",
        "y ~ x1 + x2 | a",
        {"propensity": LogisticRegression(), "baseline": LinearRegression()},
    ),
    "dose": ("single_index", "y_mg ~ x1 + x2 | Dose(mg, degree=2)", {}),
    "missing": ("single_index", "patchy ~ x1 + x2 | a", {"missing": "keep"}),
    "censored": ("single_index", "Surv(time, died) ~ x1 + x2 | a", {"horizon": 2}),
    "imave": ("imave", "y_arm ~ x1 + x2 + x3 | arm", {}),
    "cate_sdr": ("cate_sdr", "y ~ x1 + x2 + x3 | a", {}),
    "cate_sdr aipw": ("cate_sdr", "y_arm ~ x1 + x2 | arm", {"imputation": "aipw", "dimension": 1}),
    "cste": ("cste", "cured ~ x1 + x2 + x3 | a", {"goal": "maximize"}),
    "strl": ("strl", "y_arm ~ x1 + x2 + site | arm", _TREE),
    "strl own model": (
        "strl",
        "y ~ x1 + x2 | a",
        {"outcome_model": DecisionTreeRegressor(max_depth=4), "chains": 1},
    ),
    "spas": ("spas", "y ~ x1 + x2 + x3 + site | a", {}),
    "ensemble": (
        "ensemble",
        "y ~ x1 + x2 | a",
        {"members": ["constant", "smooth", "boosting", "arm_indices", "bart"]},
    ),
    "mrkee": ("mrkee", "patchy ~ x1 | a", {"selection": ["x2"], "outcome": ["x1 + x2"]}),
    "stages by strl": ("strl", _STAGES, _TREE),
    "stages by spas": ("spas", _STAGES, {"regret": "forest"}),
}


def study(n=300):
    rng = np.random.default_rng(13)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x1", "x2", "x3"])
    x1, x2 = data["x1"], data["x2"]
    data["site"], data["arm"] = rng.choice(list("nsw"), n), rng.choice(list("ABC"), n)
    data["a"] = 1 * (rng.logistic(size=n) < 0.5 * x2)
    data["later"], data["mg"] = rng.integers(2, size=n), rng.uniform(0, 4, n)
    data["w"], data["clinic"] = rng.uniform(1, 3, n), rng.integers(40, size=n)
    rest = 3 + x2 + 0.7 * rng.normal(size=n)
    y = rest + data["a"] * (0.3 + 1.5 * x1) + data["later"] * x2
    life, lost = rng.exponential(2 * np.exp(0.5 * data["a"] * x1)), rng.exponential(6, n)
    return data.assign(
        y=y,
        y_arm=rest + data["arm"].map({"A": 0, "B": 1, "C": -1}) * 1.5 * x1,
        y_mg=rest + data["mg"] * (1 + 0.5 * x1) - 0.2 * data["mg"] ** 2,
        cured=rng.logistic(size=n) < x2 + 2 * data["a"] * x1,
        patchy=y.mask(rng.logistic(size=n) < x2 - 1.5),
        time=np.minimum(life, lost),
        died=life <= lost,
    )


def _head(table):
    values = pd.DataFrame(table).select_dtypes("number").to_numpy(float)
    return [float(f"{value:.10g}") for value in values[:5].ravel()]


def _of_a_method(name):
    method, formula, options = CASES[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        results = itr.fit(formula, study(), method, **options)
        found = {} if method == "mrkee" else {"value": results.value()}
        for number, stage in enumerate(results.stages, 1):
            tables = {
                "tidy": stage.tidy(),
                "predict": stage.predict_interval(),
                "band": stage.band().frame,
            }
            if method != "mrkee":
                tables |= {"ate": stage.ate(), "test": [stage.test_heterogeneity().pvalue]}
            found |= {f"{key} {number}": table for key, table in tables.items()}
    return {key: _head(table) for key, table in found.items()}


def _of_a_dose():
    return KINDS["answers"](itr.single_index("y_mg ~ x1 + x2 | Dose(mg)", KINDS["study"]()))


def _of_stages():
    formulas, found = ["y_later ~ x1 + x2 | a", "y_later ~ x1 + x2 + a | later"], {}
    for label, options in {"": {}, " survey": KINDS["KINDS"]["survey"][1]}.items():
        results = itr.spas(formulas, KINDS["study"](), **options)
        for key, data in {"value": None, "value held out": KINDS["held_out"]()}.items():
            table = results.value(data)
            found[f"{key}{label}"] = table["estimate"].tolist()
            found[f"{key}{label} se"] = table["se"].tolist()
    return {key: [float(f"{value:.10g}") for value in values] for key, values in found.items()}


def _of_the_regressor():
    data, new, names = KINDS["study"](), KINDS["held_out"](), ["x1", "x2"]
    model = itr.EffectRegressor("single_index").fit(data[names], data["y"], data["a"])
    scored = new[names], new["y"], new["a"]
    model.results_.report(page := io.StringIO())
    text = re.sub(r"<(style|svg)\b.*?</\1>|<[^>]*>", " ", page.getvalue(), flags=re.S)
    tables = {
        "predict": model.predict(new[names]),
        "score": [model.score(*scored)],
        "score weighted": [model.score(*scored, sample_weight=new["w"])],
    }
    found = {key: KINDS["digest"](table) for key, table in tables.items()}
    # The wording is free to change; the report must go on stating the average effect.
    stated = [float(number) for number in re.findall(r"-?\d+\.\d+", text)]
    effect = model.results_.ate().iloc[0][["estimate", "lower", "upper"]]
    return found | {"report": [min(stated, key=lambda one: abs(one - true)) for true in effect]}


def _of_a_comparison():
    table = itr.compare("y ~ x1 + x2 | a", KINDS["study"](), ["single_index", "spas"])
    return {"compare": KINDS["digest"](table.drop(columns="seconds").sort_index())}


_OTHERS = {
    "dose answers": _of_a_dose,
    "staged values": _of_stages,
    "regressor": _of_the_regressor,
    "compare": _of_a_comparison,
}
NAMES = [*CASES, *KINDS["KINDS"], *_OTHERS]


def numbers(name):
    if name in CASES:
        return _of_a_method(name)
    with KINDS["quietly"]():
        return _OTHERS[name]() if name in _OTHERS else KINDS["answers"](KINDS["fit"](name))


def agree(found, expected):
    same_length = len(found) == len(expected)
    # Iterative fits differ in their seventh digit between processors, and a p-value magnifies that.
    return same_length and np.allclose(found, expected, rtol=1e-4, atol=1e-7, equal_nan=True)


def _entry(name, answers):
    if name in CASES:
        return f"{json.dumps(name)}: {json.dumps(answers)}"
    lines = (f" {json.dumps(key)}: {json.dumps(values)}" for key, values in answers.items())
    return f"{json.dumps(name)}: {{\n" + ",\n".join(lines) + "\n}"


def renew(names, only=""):
    record = json.loads(PATH.read_text())
    for name in names:
        known = record.setdefault(name, {})
        for key, values in numbers(name).items():
            if only in key and not (key in known and agree(values, known[key])):
                print(f"{name}: {key} {'changed' if key in known else 'is new'}")
                known[key] = values
    PATH.write_text("{\n" + ",\n".join(_entry(*item) for item in record.items()) + "\n}\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {NAMES}; by default all")
    parser.add_argument("--only", default="", metavar="TEXT")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(NAMES):
        parser.error(f"there is no case {sorted(unknown)}")
    renew(arguments.cases or NAMES, arguments.only)
