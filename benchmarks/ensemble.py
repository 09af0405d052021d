"""The ensemble beside EconML's causal forest and X-learner, and stochtree's BART."""

from argparse import Namespace
from functools import partial

import numpy as np
import pandas as pd

import itrstats as itr
from benchmarks import common
from benchmarks.designs import TWELVE, design

NAMES = ("ensemble", "default", "forest", "X-learner", "BART")


def _x_learner(study: itr.simulate.Simulation, x: pd.DataFrame) -> np.ndarray:
    from econml.metalearners import XLearner
    from sklearn.ensemble import HistGradientBoostingRegressor

    model = XLearner(models=HistGradientBoostingRegressor(random_state=0))
    return model.fit(study.data["y"], study.data["treat"], X=study.data[x.columns]).effect(x)


def _bart(study: itr.simulate.Simulation, x: pd.DataFrame, seed: int) -> np.ndarray:
    """One model of the outcome on the covariates and the treatment, at stochtree's defaults."""
    from stochtree import BARTModel

    model, data = BARTModel(), study.data
    options = {"general_params": {"random_seed": seed, "num_threads": 1}}
    model.sample(data[[*x.columns, "treat"]].to_numpy(float), data["y"].to_numpy(), **options)
    arms = (np.column_stack([x, np.full(len(x), arm)]) for arm in (0.0, 1.0))
    control, treated = (model.predict(rows, type="mean", terms="y_hat") for rows in arms)
    return treated - control


def _errors(study: itr.simulate.Simulation, x: pd.DataFrame, truth: pd.Series, seed: int) -> dict:
    predictions = (
        itr.ensemble(study.formula, study.data).predict(x),
        itr.fit(study.formula, study.data).predict(x),
        common.forest(study, seed).effect(x),
        _x_learner(study, x),
        _bart(study, x, seed),
    )
    errors = (np.sqrt(np.mean((np.ravel(one) - truth) ** 2)) for one in predictions)
    return dict(zip(NAMES, errors, strict=True))


def _design(shape: str, confounded: bool, seed: int) -> dict:
    study, new = design(shape, 1000, seed, confounded=confounded), design(shape, 2000, 0)
    return _errors(study, new.data[list(new.covariates)], new.effect(), seed)


def designs(arguments: Namespace) -> None:
    ratios = []

    def row(case: tuple[str, bool]) -> list[object]:
        runs = common.replicate(partial(_design, *case), arguments, 20, case[0])
        means = runs.mean()
        ratios.append(means["ensemble"] / means["forest"])
        label = case[0] + (", confounded" if case[1] else "")
        return [
            label,
            *(common.mean(runs[name]) for name in NAMES),
            f"{means.iloc[0] / means.iloc[2:].min():.2f}",
        ]

    cases = [case for case in TWELVE if common.chosen(arguments, case)]
    common.show(["RMSE of the effect", *NAMES, "against the best peer"], map(row, cases))
    print(f"Against the forest, as a geometric mean: {np.exp(np.log(ratios).mean()):.2f}")


def speed(arguments: Namespace) -> None:
    def row(n: int) -> list[object]:
        study = itr.simulate.ghosh(4, n, p=10, seed=arguments.seed)
        ours = common.cpu_time(partial(itr.ensemble, study.formula, study.data))
        theirs = common.r_learner_time(study)
        return [n, f"{ours:.1f}", f"{theirs:.1f}", f"{ours / theirs:.2f}"]

    common.show(["rows", "fit, s", "R-learner, s", "R-learners"], map(row, (2000, 100_000)))


if __name__ == "__main__":
    common.main(__doc__, {part.__name__: part for part in (designs, speed)})
