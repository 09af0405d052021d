"""single_index on the six designs of Ghosh et al."""

from argparse import Namespace
from functools import partial

import numpy as np

import itrstats as itr
from benchmarks import common

PAPER = {1: 0.0543, 2: 0.0475, 3: 0.0143, 4: 0.0228, 5: 0.0663, 6: 0.1067}


def _coefficient(design: int, seed: int) -> dict[str, float]:
    study = itr.simulate.ghosh(design, seed=seed)
    res = itr.single_index(study.formula, study.data, anchor="x1")
    row = res.tidy().loc["x2"]
    return {
        "error": row["estimate"] + 1,
        "covers": row["lower"] <= -1 <= row["upper"],
        "converged": res.converged,
    }


def coefficients(arguments: Namespace) -> None:
    def row(design: int) -> list[object]:
        runs = common.replicate(partial(_coefficient, design), arguments, 500, f"design {design}")
        figures = [common.rmse(runs["error"]), PAPER[design], common.percent(runs["covers"])]
        return [design, *figures, (~runs["converged"]).sum()]

    header = ["simulation", "RMSE", "paper", "coverage, %", "not converged"]
    common.show(header, (row(design) for design in PAPER if common.chosen(arguments, design)))


def _effect(design: int, seed: int) -> dict[str, float]:
    study, new = itr.simulate.ghosh(design, seed=seed), itr.simulate.ghosh(design, seed=0)
    ours = itr.single_index(study.formula, study.data).predict(new.data)
    theirs = common.forest(study, seed).effect(new.data[list(new.covariates)])
    truth = new.effect()
    return {"ours": np.mean((ours - truth) ** 2), "forest": np.mean((theirs - truth) ** 2)}


def effects(arguments: Namespace) -> None:
    rows, ratios = [], []
    for design in (1, 2, 3, 4):
        runs = np.sqrt(common.replicate(partial(_effect, design), arguments, 500, f"{design}"))
        ratios.append(np.sqrt((runs["ours"] ** 2).mean() / (runs["forest"] ** 2).mean()))
        errors = [common.rmse(runs[name]) for name in ("ours", "forest")]
        rows.append([design, *errors, f"{ratios[-1]:.3f}"])
    rows.append(["geometric mean", "", "", f"{np.exp(np.log(ratios).mean()):.3f}"])
    common.show(["simulation", "RMSE of the effect", "forest", "ratio"], rows)


def speed(arguments: Namespace) -> None:
    def row(n: int) -> list[object]:
        study = itr.simulate.ghosh(4, n, p=10, seed=arguments.seed)
        ours = common.cpu_time(lambda: itr.single_index(study.formula, study.data), 3)
        theirs = common.r_learner_time(study)
        return [n, f"{ours:.3f}", f"{theirs:.2f}", f"{theirs / ours:.1f}"]

    common.show(["rows", "fit, s", "R-learner, s", "times faster"], map(row, (1000, 100_000)))


if __name__ == "__main__":
    common.main(__doc__, {"coefficients": coefficients, "effects": effects, "speed": speed})
