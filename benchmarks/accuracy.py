"""The default fit's predicted effects, beside grf, dbarts and the forest."""

import time
import warnings
from argparse import Namespace
from collections.abc import Callable
from functools import cache, partial

import numpy as np
import pandas as pd

import itrstats as itr
from benchmarks import common, kinds, ordinary, peers
from benchmarks.designs import TWELVE, design
from itrstats.simulate import Simulation

Draw = Callable[..., Simulation]
#: By name, a function of a seed, and of ``n`` for the new people.
DESIGNS: dict[str, Draw] = {
    name: partial(ordinary.draw, name)
    for name in ordinary.DESIGNS
    if name not in ("products", "60 sites", "skewed confounders")
} | {
    shape + ", confounded" * confounded: partial(
        lambda seed, shape, confounded, n=1000: design(shape, n, seed, confounded=confounded),
        shape=shape,
        confounded=confounded,
    )
    for shape, confounded in TWELVE
}
KINDS: dict[str, Draw] = {name: partial(kinds.draw, name) for name in kinds.DESIGNS}
_EVERY = DESIGNS | KINDS
PEERS = ("grf", "dbarts", "forest")
#: The peers take several times as long as the default, so they get only the first data sets.
_WITH_PEERS, _IF_LARGE = 10, {"advertiser": 2}


def error(predicted: object, truth: pd.Series) -> float:
    return float(np.sqrt(np.mean((np.ravel(predicted) - truth) ** 2)))


def interval_score(lower: np.ndarray, upper: np.ndarray, truth: np.ndarray) -> float:
    """The width of a 95% interval, plus 40 times any miss (Gneiting and Raftery 2007)."""
    miss = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    return float(np.nanmean(upper - lower + 40 * miss))


def peer_errors(study: Simulation, new: Simulation, seed: int) -> dict[str, float]:
    found, truth = {}, new.effect()
    for peer in getattr(study, "peers", PEERS):
        estimate, *limits = peers.ask(peer, study, new.data, seed).reshape(-1, len(truth))
        name = peer.split("_")[0]
        found[name] = error(estimate, truth)
        if limits:
            found[f"{name} score"] = interval_score(*limits, truth.to_numpy())
    return found


@cache
def _average(name: str) -> float:
    """Over everyone; or with an offer, over those who take it up, who are the compliers."""
    data = (study := _EVERY[name](0, n=200_000)).data
    return float(study.effect(data[data["treat"] == 1] if "offer" in data else data).mean())


def _run(name: str, with_peers: range, seed: int) -> dict:
    """Of several arms, the last is judged against the reference."""
    study, new = _EVERY[name](seed), _EVERY[name](0, n=1000)
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always", UserWarning)
        res = itr.fit(study.formula, study.data, **getattr(study, "options", {}))
        limits, average = res.predict_interval(new.data), res.ate().iloc[len(study.choices) - 2]
    if len(study.choices) > 2:
        limits = limits[limits["contrast"] == average.name]
    limits, truth = limits.dropna(), new.effect()
    lower, upper, known = (*limits[["lower", "upper"]].to_numpy().T, truth[limits.index].to_numpy())
    return {
        "default": error(pd.DataFrame(res.predict(new.data)).iloc[:, -1], truth),
        "one effect": error(np.full(len(truth), average["estimate"]), truth),
        "default score": interval_score(lower, upper, known),
        "covers": np.mean((lower <= known) & (known <= upper)),
        "average covers": average["lower"] <= _average(name) <= average["upper"],
        "warns": bool(heard),
        **(peer_errors(study, new, seed) if seed in with_peers else {}),
    }


def _against(runs: pd.DataFrame, ours: str, theirs: list[str]) -> tuple[float, str]:
    """The ratio to the best of the peers, on the data sets that they saw."""
    theirs = [name for name in theirs if name in runs]
    runs = runs.dropna(subset=theirs)
    best = runs[runs[theirs].mean().idxmin()]
    ratio = runs[ours].mean() / best.mean()
    return ratio, f"{ratio:.2f} ({(runs[ours] - ratio * best).sem() / best.mean():.2f})"


def _figure(values: pd.Series) -> str:
    return common.mean(values, 2 + int(values.mean() < 2) + int(values.mean() < 0.015))


def designs(arguments: Namespace) -> None:
    def first(name: str) -> range:
        return range(arguments.seed, arguments.seed + _IF_LARGE.get(name, _WITH_PEERS))

    names = ["default", *PEERS, "one effect"]
    scores = ["default score", "grf score", "dbarts score"]
    studies = {
        name: common.replicate(partial(_run, name, first(name)), arguments, 10, name)
        for name in _EVERY
        if common.chosen(arguments, name)
    }
    for title, columns, theirs, shares in (
        ("RMSE of the effect", names, list(PEERS), ["warns"]),
        ("interval score", scores, scores[1:], ["covers", "average covers"]),
    ):
        ratios, rows = [], []
        for name, runs in studies.items():
            ratio, shown = _against(runs, columns[0], theirs)
            figures = [_figure(runs[one]) if one in runs else "" for one in columns]
            rows.append([name, *figures, shown, *(common.percent(runs[one]) for one in shares)])
            ratios.append(ratio)
        header = [title, *(one.removesuffix(" score") for one in columns), "against the best peer"]
        overall = [f"{np.exp(np.log(ratios).mean()):.2f}"]
        overall += [common.percent(pd.concat(studies)[one]) for one in shares]
        rows.append(["all (the ratios' geometric mean)", *[""] * len(columns), *overall])
        common.show([*header, *(f"{one}, %" for one in shares)], rows)


PAPERS: dict[str, Callable[..., Simulation]] = {
    **{f"Ghosh {k}": partial(itr.simulate.ghosh, k) for k in (1, 2, 3, 4)},
    "Guo, Zhou and Ma 1": partial(itr.simulate.guo_zhou_ma, 1, p=50),
    "Sun, additive 4": partial(itr.simulate.sun_additive, 4, p=100),
}


def _paper(draw: Draw, seed: int) -> dict:
    study, new = draw(seed=seed), draw(seed=0)
    res = itr.fit(study.formula, study.data)
    fits = {"default": res, "named": itr.fit(study.formula, study.data, res.method)}
    return {name: error(fit.predict(new.data), new.effect()) for name, fit in fits.items()}


def papers(arguments: Namespace) -> None:
    def row(name: str) -> list[object]:
        runs = common.replicate(partial(_paper, PAPERS[name]), arguments, 20, name)
        ratio = runs["default"].mean() / runs["named"].mean()
        se = (runs["default"] - ratio * runs["named"]).sem() / runs["named"].mean()
        return [name, *(common.mean(runs[one]) for one in runs), f"{ratio:.2f} ({se:.2f})"]

    rows = (row(name) for name in PAPERS if common.chosen(arguments, name))
    common.show(["RMSE of the effect", "default", "its method alone", "ratio"], rows)


def _withheld(seed: int) -> dict:
    study = ordinary.draw("constant effect", seed)
    return {"withheld": (itr.fit(study.formula, study.data).recommend() == 0).mean()}


def constant(arguments: Namespace) -> None:
    runs = common.replicate(_withheld, arguments, 100, "constant")
    print(f"Treatment withheld under a constant benefit, %: {common.percent(runs['withheld'])}")


def speed(arguments: Namespace) -> None:
    """Every design at 1,000 rows, and one at 100,000."""

    def ratios(study: Simulation) -> list[float]:
        start = time.process_time()
        res = itr.fit(study.formula, study.data)
        fit = time.process_time() - start
        whole = fit + common.cpu_time(res.summary)
        theirs = common.r_learner_time(study)
        return [theirs, fit / theirs, whole / theirs]

    # What is imported on first use is no part of the cost.
    ratios(DESIGNS["box"](0))
    small = pd.DataFrame(
        {name: ratios(one(arguments.seed, n=1000)) for name, one in DESIGNS.items()}
    )
    rows = {
        "1,000 rows, mean of the designs": small.mean(axis=1),
        **{f"1,000 rows, {name}": small[name] for name in small.loc[2].nlargest(3).index},
    }
    if common.chosen(arguments, "100,000"):
        rows["100,000 rows"] = ratios(itr.simulate.ghosh(4, 100_000, p=10, seed=arguments.seed))
    common.show(
        ["study", "R-learner, s", "fit, in R-learners", "with its summary"],
        ([name, *(f"{one:.2f}" for one in row)] for name, row in rows.items()),
    )


if __name__ == "__main__":
    common.main(__doc__, {part.__name__: part for part in (designs, papers, constant, speed)})
