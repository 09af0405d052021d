"""strl on the scenarios of chapter 3 of Sun's thesis."""

from argparse import Namespace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

import itrstats as itr
from benchmarks import common, nulls

#: The thesis's median share treated optimally, with 50 and with 200 covariates.
THESIS = {
    "I": (95.4, 94.8),
    "II": (95.8, 95.7),
    "III": (90.4, 89.3),
    "IV": (89.4, 88.6),
    "V": (89.4, 86.1),
    "VI": (88.5, 88.2),
    "VII": (96.8, 93.7),
    "VIII": (89.0, 87.8),
    "VI, alternative": (88.5, 88.2),
}
WIDTHS = (50, 200)
_FRESH = 10**9


def _policy_tree(study: Any, new: Any, seed: int) -> Any:
    from econml.policy import DRPolicyTree

    columns, data = list(study.covariates), study.data
    model = DRPolicyTree(max_depth=4, min_samples_leaf=5, min_propensity=0.01, random_state=seed)
    return model.fit(data["y"], data["treat"], X=data[columns]).predict(new[columns])


def _optimal(name: str, p: int, peer: bool, seed: int) -> dict[str, float]:
    numeral, _, reading = name.partition(", ")
    scenario = list(THESIS).index(numeral) + 1
    draw: Any = partial(itr.simulate.sun_trees, scenario, p=p, reading=reading or "default")
    study = draw(seed=seed)
    if isinstance(study.formula, list):
        res = itr.strl(study.formula, study.data)
        return {"share": study.optimal_share(res, n=2000, seed=_FRESH + seed)}
    new = draw(n=2000, seed=_FRESH + seed).data
    if peer:
        given = _policy_tree(study, new, seed)
    else:
        given = itr.strl(study.formula, study.data).recommend(new)
    return {"share": np.mean(np.asarray(given, float) == study.best(new))}


def _median(shares: Any) -> str:
    """In percent, with its bootstrap standard error."""
    shares = 100 * np.asarray(shares)
    again = np.median(np.random.default_rng(0).choice(shares, (2000, len(shares))), axis=1)
    return f"{np.median(shares):.1f} ({again.std():.1f})"


def _table(arguments: Namespace, names: list[str], peer: bool, reps: int) -> None:
    def row(name: str, p: int) -> list[object]:
        runs = common.replicate(partial(_optimal, name, p, peer), arguments, reps, name)
        return [name, p, len(runs), _median(runs["share"]), THESIS[name][WIDTHS.index(p)]]

    rows = (row(n, p) for n, p in product(names, WIDTHS) if common.chosen(arguments, f"{n}, {p}"))
    common.show(["scenario", "covariates", "data sets", "median % optimal", "thesis"], rows)


def scenarios(arguments: Namespace) -> None:
    _table(arguments, list(THESIS), False, 10)


def policy_tree(arguments: Namespace) -> None:
    _table(arguments, list(THESIS)[:4], True, 4)


def _leaves(effect: float, seed: int) -> dict[str, int]:
    data = itr.simulate.sun_trees(1, p=20, seed=seed).data
    noise = np.random.default_rng(_FRESH + seed).standard_normal(len(data))
    data["y"] = 2 * data["x1"] + data["x4"] + effect * (data["treat"] == 1) + noise
    return {"leaves": len(itr.strl("y ~ . | treat", data).rules)}


def one_leaf(arguments: Namespace) -> None:
    def row(effect: float) -> list[object]:
        runs = common.replicate(partial(_leaves, effect), arguments, 20, "one leaf")
        return [effect, len(runs), common.percent(runs["leaves"] == 1)]

    common.show(["one arm's constant effect", "data sets", "% one leaf"], map(row, (0.0, 0.5)))


def no_effect(arguments: Namespace) -> None:
    nulls.table("strl", arguments)


def speed(arguments: Namespace) -> None:
    def row(p: int) -> list[object]:
        study = itr.simulate.sun_trees(1, p=p, seed=arguments.seed)
        ours = common.cpu_time(partial(itr.strl, study.formula, study.data), 3)
        theirs = common.r_learner_time(study)
        return [p, f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.2f}"]

    header = ["covariates", "fit, s", "R-learner, s", "R-learners"]
    common.show(header, map(row, WIDTHS))


def actg175(arguments: Namespace) -> None:
    covariates = "age + wtkg + karnof + cd40 + cd80 + hemo + homo + drugs + race + gender"
    data = common.public_study(arguments, "actg175.csv")
    res = itr.strl(f"cd420 ~ {covariates} + str2 + symptom | arms", data)
    print(res.summary())


def ctn0030(arguments: Namespace) -> None:
    data = common.public_study(arguments, "ctn0030.csv")
    known = "clean_share ~ age + is_male + race + job + education + has_major_dep + used_iv + pain"
    res = itr.strl([f"{known} | a1", f"{known} + a1 + tests1 + positive1 + days1 | a2"], data)
    print(res.summary())


if __name__ == "__main__":
    parts = (scenarios, policy_tree, one_leaf, no_effect, speed, actg175, ctn0030)
    common.main(__doc__, {part.__name__: part for part in parts})
