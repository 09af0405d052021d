"""The average effect under awkward confounding, beside grf."""

from argparse import Namespace
from collections.abc import Iterator
from functools import cache, partial

import numpy as np
from scipy.special import expit

import itrstats as itr
from benchmarks import common, ordinary, peers
from benchmarks.inference import decided
from benchmarks.ordinary import _nothing, _study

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
    common.show(["design", "false region, %"], [["thresholds", common.percent(runs["region"])]])


def three_way(rng, n=1000):
    """100 columns. A product of three drives treatment and outcome, and no part of it shows."""
    x = rng.standard_normal((n, 100))

    def driver(x):
        return np.tanh(x[:, :3].prod(axis=1))

    chance = expit(0.4 * x[:, 3] + 1.2 * driver(x))
    return _study(rng, x, lambda x: x[:, 3] + 1.5 * driver(x), _nothing, chance)


def points(rng, n=1500):
    """A clinical score, with a point for each of three criteria."""
    x = rng.standard_normal((n, 8))

    def score(x):
        return 1.0 * (x[:, 0] > 0.5) + (x[:, 1] < -0.3) * (x[:, 2] > 0) - (np.abs(x[:, 3]) > 1)

    chance = expit(1.3 * score(x) - 0.3)
    return _study(rng, x, lambda x: 0.5 * x[:, 6] + 1.5 * score(x), _nothing, chance)


def six_cut_offs(rng, n=1000):
    """Any of three overlapping criteria, on six columns, all but decides the treatment."""
    x = rng.standard_normal((n, 10))

    def sick(x):
        return ((x[:, 0] > 0.5) & (x[:, 1] > -0.3)) | (x[:, 2] < -1) | (x[:, 3:6] > 0).all(axis=1)

    chance = np.where(sick(x), 0.8, 0.2)
    return _study(rng, x, lambda x: 0.5 * x[:, 6] + 2 * sick(x), _nothing, chance)


#: No effect, and one awkward function behind both the treatment and the outcome.
SHARED = {
    "three-way product": three_way,
    "thresholds": ordinary.thresholds,
    "points": points,
    "six cut-offs": six_cut_offs,
}


def _null(name: str, seed: int) -> dict:
    study = SHARED[name](np.random.default_rng(seed))
    res = common.scored(study.formula, study.data)
    ours = res.ate().iloc[0]
    covers, region = ours["lower"] <= 0 <= ours["upper"], decided(res.band()) > 0
    return {"bias": ours["estimate"], "se": ours["se"], "covers": covers, "region": region}


def shared(arguments: Namespace) -> None:
    def row(name: str) -> list[str]:
        runs = common.replicate(partial(_null, name), arguments, 100, name)
        rates = common.percents(runs[["covers", "region"]])
        study = SHARED[name](np.random.default_rng(0))
        size = f"{len(study.data):,} by {len(study.covariates)}"
        return [name, size, common.mean(runs["bias"]), f"{runs['se'].mean():.3f}", *rates]

    header = ["design", "rows by columns", "bias", "standard error", "covers, %", "false region, %"]
    common.show(header, (row(name) for name in SHARED if common.chosen(arguments, name)))


def _width(name: str, seed: int) -> dict:
    study = ordinary.draw(name, seed)
    ours = common.scored(study.formula, study.data).ate()["se"].item()
    arms = study.data.groupby("treat")["y"].sem()
    return {"se": ours, "ratio": ours / np.hypot(*arms)}


def randomized(arguments: Namespace) -> None:
    def row(name: str) -> list[str]:
        runs = common.replicate(partial(_width, name), arguments, 30, name)
        rows = f"{len(ordinary.draw(name, 0).data):,}"
        return [name, rows, common.mean(runs["se"], 4), common.mean(runs["ratio"])]

    common.show(
        ["design", "rows", "standard error", "against a difference of means"], map(row, RANDOMIZED)
    )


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
    parts = (designs, regions, shared, randomized, studies)
    common.main(__doc__, {part.__name__: part for part in parts})
