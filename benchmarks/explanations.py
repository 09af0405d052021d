"""The time that explain() takes, and its error against an enumeration of every coalition."""

from __future__ import annotations

import argparse
import itertools
import math
import time
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import itrstats as itr
from benchmarks import common

MODELS: dict[str, dict[str, Any]] = {
    "default": {},
    "process": {"method": "ensemble", "members": ["process"]},
    "effect_bart": {"method": "ensemble", "members": ["effect_bart"]},
    "bart": {"method": "ensemble", "members": ["bart"]},
}


def _study(seed: int, width: int) -> tuple[str, pd.DataFrame]:
    """The effect has a product, a curve and a box, and neighbouring variables are correlated."""
    rng, names = np.random.default_rng(seed), [f"x{j}" for j in range(width)]
    z = rng.normal(size=(1000, width + 1))
    data = pd.DataFrame(0.95 * z[:, 1:] + 0.3 * z[:, :-1], columns=names)
    effect = data.x1 * data.x2 + np.sin(2 * data.x3) + 2 * (data.x4 > 0) * (data.x5 > 0)
    data["a"] = rng.integers(0, 2, len(data))
    data["y"] = data.x0 + data.a * effect + rng.normal(size=len(data))
    return f"y ~ {' + '.join(names)} | a", data


def enumerated(results: itr.Results, person: pd.Series, study: pd.DataFrame) -> np.ndarray:
    """Shapley's formula, with every participant as the background."""
    count = study.shape[1]
    kept = np.array(list(itertools.product([False, True], repeat=count)))
    mixed = np.where(kept[:, None], person.to_numpy(), study.to_numpy()).reshape(-1, count)
    predicted = results.predict(pd.DataFrame(mixed, columns=study.columns)).to_numpy()
    sizes = np.array([1 / count / math.comb(count - 1, k) for k in range(count)] + [0])
    size = kept.sum(axis=1, keepdims=True)
    return predicted.reshape(len(kept), -1).mean(axis=1) @ np.where(
        kept, sizes[size - 1], -sizes[size]
    )


def _errors(options: dict[str, Any], seed: int) -> dict[str, float]:
    formula, data = _study(seed, 7)
    results, x = itr.fit(formula, data, **options), data.iloc[:, :7]
    exact = np.array([enumerated(results, person, x) for _, person in x.head(5).iterrows()])
    found = results.explain(x.head(5))[x.columns].to_numpy()
    return {"error": np.linalg.norm(found - exact) / np.linalg.norm(exact)}


def _seconds(options: dict[str, Any], seed: int) -> dict[str, float]:
    formula, data = _study(seed, 20)
    start = time.process_time()
    results = itr.fit(formula, data, **options)
    fitted = time.process_time()
    results.explain(data)
    return {"fit": fitted - start, "explain": time.process_time() - fitted}


def models(arguments: argparse.Namespace) -> None:
    def row(name: str) -> list[str]:
        errors, seconds = (
            common.replicate(partial(measure, MODELS[name]), arguments, 5, name)
            for measure in (_errors, _seconds)
        )
        label = f"`{name}` alone" if MODELS[name] else name
        times = (common.mean(seconds[one], 2) for one in seconds)
        return [label, common.percent(errors["error"]), *times]

    rows = (row(name) for name in MODELS if common.chosen(arguments, name))
    common.show(["model", "error, %", "fit, s", "explain, s"], rows)


if __name__ == "__main__":
    common.main(__doc__, {"models": models})
