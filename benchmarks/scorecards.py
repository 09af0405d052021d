"""What a scorecard keeps of the full rule's gain, its intervals, and its time."""

from argparse import Namespace
from functools import partial

import numpy as np

import itrstats as itr
from benchmarks import common
from benchmarks.designs import design

_NEW = 50_000


def _kept(shape: str, seed: int, n: int = 2000) -> dict[str, float]:
    study, new = design(shape, n, seed), design(shape, _NEW, seed + 10**6)
    res, effects = itr.fit(study.formula, study.data), np.ravel(new.effect())
    card = res.scorecard()
    rules = {"full": res, "card": card, "tree": res.simple_rule()}
    best = max(effects.mean(), 0)
    gains = {k: np.mean(effects * one.recommend(new.data)) - best for k, one in rules.items()}
    totals, gain = card.points(new.data).to_numpy(), card.value().loc["gain"]
    truths = [
        effects[(low <= totals) & (totals <= high)].mean() for low, high, *_ in card.table.values
    ]
    return gains | {
        "size": len(card._card.items),
        "table": np.mean((card.table["lower"] <= truths) & (truths <= card.table["upper"])),
        "gain": gain["lower"] <= gains["card"] <= gain["upper"],
    }


def kept(arguments: Namespace) -> None:
    def row(shape: str) -> list[object]:
        runs = common.replicate(partial(_kept, shape), arguments, 20, shape)
        shares = [common.percent(runs[name] / runs["full"]) for name in ("card", "tree")]
        covered = common.percents(runs[["table", "gain"]])
        return [shape, *shares, common.mean(runs["size"], 1), *covered]

    header = ["effect", "card keeps, %", "tree keeps, %", "variables"]
    shapes = ("linear", "sigmoid", "additive", "wave", "two indices", "box", "tree")
    common.show([*header, "table covers, %", "gain covers, %"], map(row, shapes))


def _null(seed: int) -> dict[str, bool]:
    study = design("none", 500, seed)
    res = common.scored(study.formula, study.data)
    usual, forced = res.scorecard(), res.scorecard(3)
    found = [one.value().loc["gain", "lower"] > 0 for one in (usual, forced)]
    return {"empty": not usual._card.items, "usual": found[0], "forced": found[1]}


def level(arguments: Namespace) -> None:
    runs = common.replicate(_null, arguments, 200, "none")
    header = ["no variables, %", "a gain is found, %", "the same with size=3, %"]
    common.show(header, [common.percents(runs)])


def speed(arguments: Namespace) -> None:
    study, fits = design("linear", 10_000, arguments.seed, p=20), []
    fit = common.cpu_time(lambda: fits.append(itr.fit(study.formula, study.data)))
    first, later = (common.cpu_time(fits[0].scorecard) for _ in range(2))
    times = [f"{one:.1f}" for one in (fit, first, later)]
    common.show(["the fit, s", "the first card, s", "another, s"], [times])


if __name__ == "__main__":
    common.main(__doc__, {"kept": kept, "level": level, "speed": speed})
