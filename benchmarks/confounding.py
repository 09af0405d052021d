"""The average effect under awkward confounding, beside grf."""

from argparse import Namespace
from collections.abc import Iterator
from functools import cache, partial

import numpy as np

import itrstats as itr
from benchmarks import common, ordinary, peers
from benchmarks.inference import decided

CONFOUNDED = list(ordinary.DESIGNS)[:8]
#: grf takes most of the time, so it gets every so many of the data sets.
_PEER_EVERY = 20
RANDOMIZED = ("weak modifier", "one odds ratio", "spending", "Nie and Wager B")


@cache
def _truth(name: str) -> float:
    return float(ordinary.draw(name, 0, n=1_000_000).effect().mean())


def _run(name: str, seed: int) -> dict:
    study, truth = ordinary.draw(name, seed), _truth(name)
    ours = common.scored(study.formula, study.data).ate().iloc[0]
    found = {
        "bias": ours["estimate"] - truth,
        "covers": ours["lower"] <= truth <= ours["upper"],
        "se": ours["se"],
    }
    if seed % _PEER_EVERY:
        return found
    theirs, se = peers.ask("grf_average", study, study.data.head(1), seed)
    return found | {"grf bias": theirs - truth, "grf covers": abs(theirs - truth) <= 1.96 * se}


def designs(arguments: Namespace) -> None:
    def row(name: str) -> list[str]:
        runs = common.replicate(partial(_run, name), arguments, 200, name)
        return [
            name,
            common.mean(runs["bias"]),
            common.mean(runs["grf bias"]),
            common.percent(runs["covers"]),
            common.percent(runs["grf covers"]),
            f"{runs['se'].mean() / runs['bias'].std():.2f}",
        ]

    header = ["design", "bias", "grf's", "covers, %", "grf's", "se / spread"]
    common.show(header, (row(name) for name in CONFOUNDED if common.chosen(arguments, name)))


def _region(seed: int) -> dict:
    study = ordinary.draw("thresholds", seed)
    return {"region": decided(itr.fit(study.formula, study.data).band()) > 0}


def regions(arguments: Namespace) -> None:
    runs = common.replicate(_region, arguments, 200, "thresholds")
    print(f"A false region under confounding by thresholds, %: {common.percent(runs['region'])}")


def _width(name: str, seed: int) -> dict:
    study = ordinary.draw(name, seed)
    ours = common.scored(study.formula, study.data).ate()["se"].item()
    arms = study.data.groupby("treat")["y"].sem()
    return {"se": ours, "ratio": ours / np.hypot(*arms)}


def randomized(arguments: Namespace) -> None:
    def row(name: str) -> list[str]:
        runs = common.replicate(partial(_width, name), arguments, 30, name)
        return [name, common.mean(runs["se"], 4), common.mean(runs["ratio"])]

    common.show(["design", "se", "against a difference of means"], map(row, RANDOMIZED))


def studies(arguments: Namespace) -> None:
    jobs = common.public_study(arguments, "lalonde.csv")
    formula = "re78 ~ age + educ + race + married + nodegree + re74 + re75 | treat"

    def rows() -> Iterator[list[object]]:
        fits = [common.scored(formula, jobs, seed=seed) for seed in range(10)]
        for target in ("all", "treated", "overlap"):
            estimates, errors = np.array([res.ate(target=target).iloc[0, :2] for res in fits]).T
            yield [
                target,
                *(f"{v:.0f}" for v in (estimates.mean(), errors.mean(), estimates.std(ddof=1))),
            ]

    common.show(["lalonde, target", "estimate", "se", "spread over 10 seeds"], rows())
    cash = common.public_study(arguments, "thornton.csv")
    res = itr.single_index("got ~ age + distvct + hiv2004 | tinc", cash, cluster="villnum")
    means = res.arm_means(dose=[0.2, 0.7, 1.6, 2.5])

    def dose_row(dose: float) -> list[object]:
        near = ((cash["tinc"] - dose).abs() <= 0.15) & ((cash["tinc"] > 0) == (dose > 0))
        figures = (*means.loc[dose, ["estimate", "lower", "upper"]], cash.loc[near, "got"].mean())
        return [dose, *(f"{figure:.3f}" for figure in figures), near.sum()]

    header = ["thornton, dose", "estimate", "lower", "upper", "observed share", "rows"]
    common.show(header, map(dose_row, means.index))


if __name__ == "__main__":
    common.main(__doc__, {part.__name__: part for part in (designs, regions, randomized, studies)})
