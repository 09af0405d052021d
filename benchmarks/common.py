"""What the benchmarks share: arguments, replication, Monte Carlo figures and the yardstick."""

from __future__ import annotations

import argparse
import sys
import time
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits
from tqdm import tqdm

import itrstats as itr

#: Published figures start here. Work on the methods uses ``--seed`` below it.
FIRST_SEED = 1_000_000
#: The exit status of a benchmark that lacks R or its data: EX_UNAVAILABLE of sysexits.h.
UNAVAILABLE = 69


def main(description: str, parts: Mapping[str, Callable[[argparse.Namespace], None]]) -> None:
    """Run the parts named on the command line, by default all."""
    arguments = parse(description, parts)
    for name in arguments.parts or parts:
        print(f"\n## {name}\n", flush=True)
        _quietly(parts[name], arguments)


def parse(description: str, parts: Collection[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}")
    parser.add_argument("--reps", type=int, help="data sets for each row, in place of the default")
    parser.add_argument("--seed", type=int, default=FIRST_SEED, help="the first data set's seed")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--only", nargs="*", help="run only rows whose name has one of these")
    parser.add_argument("--data", type=Path, help="the folder of public studies")
    arguments = parser.parse_args()
    for name in arguments.parts:
        if name not in parts:
            parser.error(f"{name!r} is not one of {', '.join(parts)}")
    return arguments


def unavailable(reason: str) -> NoReturn:
    print(reason, file=sys.stderr)
    sys.exit(UNAVAILABLE)


def _quietly(function: Callable[..., Any], *arguments: Any) -> Any:
    # A benchmark counts what matters (non-convergence, say) itself.
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore", UserWarning)
        return function(*arguments)


def chosen(arguments: argparse.Namespace, name: object) -> bool:
    return not arguments.only or any(part in str(name) for part in arguments.only)


def replicate(
    function: Callable[[int], Mapping[str, Any]],
    arguments: argparse.Namespace,
    reps: int,
    name: str,
) -> pd.DataFrame:
    """A row of ``function(seed)`` for each seed."""
    seeds = range(arguments.seed, arguments.seed + (arguments.reps or reps))
    pool = Parallel(arguments.jobs, return_as="generator")
    runs = pool(delayed(_quietly)(function, seed) for seed in seeds)
    return pd.DataFrame(list(tqdm(runs, desc=name, total=len(seeds), leave=False, mininterval=2)))


def _standard_error(values: Any) -> float:
    return float(np.std(values, ddof=1) / np.sqrt(len(values)))


def mean(values: Any, digits: int = 3) -> str:
    """The mean, and its Monte Carlo standard error in brackets."""
    values = pd.Series(values, dtype=float).dropna()
    return f"{values.mean():.{digits}f} ({_standard_error(values):.{digits}f})"


def percent(values: Any) -> str:
    return mean(100 * pd.Series(values, dtype=float), 1)


def percents(runs: pd.DataFrame) -> list[str]:
    """Of each column; blank for one that does not apply."""
    return [percent(runs[name]) if runs[name].notna().any() else "" for name in runs]


def rmse(errors: Any, digits: int = 4) -> str:
    squares = np.asarray(errors, float) ** 2
    root = np.sqrt(squares.mean())
    return f"{root:.{digits}f} ({_standard_error(squares) / (2 * root):.{digits}f})"


def show(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, each row as soon as it is known."""
    print("| " + " | ".join(header) + " |\n|" + " --- |" * len(header), flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print(flush=True)


def cpu_time(function: Callable[[], Any], repeats: int = 1) -> float:
    """The least CPU time of some calls, in seconds."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return min(times)


def scored(formula: str, data: pd.DataFrame, **options: Any) -> itr.Results:
    """The default's nuisance models, on which averages and tests rest, and a quick effect model."""
    return itr.ensemble(formula, data, members=["linear"], **options)


def forest(study: Any, seed: int = 0) -> Any:
    """A peer in accuracy, fitted: EconML's causal forest with boosted nuisance models."""
    from econml.dml import CausalForestDML
    from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

    model = CausalForestDML(
        model_y=HistGradientBoostingRegressor(),
        model_t=HistGradientBoostingClassifier(),
        discrete_treatment=True,
        n_estimators=100,
        n_jobs=1,
        random_state=seed,
    )
    data = study.data
    with threadpool_limits(1):
        return model.fit(data["y"], data["treat"], X=data[list(study.covariates)])


def r_learner(study: Any, seed: int = 0) -> Any:
    """The yardstick of time, fitted: LightGBM's defaults, in five folds and then on the R-loss.

    ``study`` has ``covariates``, and ``data`` with an outcome ``y`` and two arms in ``treat``.
    """
    from lightgbm import LGBMClassifier, LGBMRegressor
    from sklearn.model_selection import KFold, cross_val_predict

    data, options = study.data, {"n_jobs": 1, "random_state": seed, "verbose": -1}
    x, y = pd.get_dummies(data[list(study.covariates)]), data["y"].to_numpy(float)
    treated = pd.factorize(data["treat"], sort=True)[0]
    folds = KFold(5, shuffle=True, random_state=seed)
    mean = cross_val_predict(LGBMRegressor(**options), x, y, cv=folds)
    chance = cross_val_predict(
        LGBMClassifier(**options), x, treated, cv=folds, method="predict_proba"
    )
    left = treated - chance[:, 1]
    return LGBMRegressor(**options).fit(x, (y - mean) / left, sample_weight=left**2)


def r_learner_time(study: Any) -> float:
    import lightgbm  # noqa: F401  (loading it is no part of the cost)

    with threadpool_limits(1):
        return cpu_time(lambda: r_learner(study), 2 if study.data.size < 30_000 else 1)


def public_study(arguments: argparse.Namespace, name: str) -> pd.DataFrame:
    if arguments.data is None:
        unavailable(f"Pass --data, the folder that holds {name} (see docs/benchmarks.md).")
    return pd.read_csv(arguments.data / name)
