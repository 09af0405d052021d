"""How far the seed alone moves an estimate, as a share of its standard error."""

from argparse import Namespace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks import common

_TIMED = {"horizon": 1.5}
#: The outcome, the treatment, the options and the scale.
KINDS = {
    "continuous": ("y", "a", {}, "difference"),
    "weighted": ("y", "a", {"weights": "w"}, "difference"),
    "binary": ("cured", "a", {}, "difference"),
    "ordered": ("ordered(grade)", "a", {}, "win_odds"),
    "rate": ("visits", "a", {"exposure": "years"}, "ratio"),
    "missing outcomes": ("seen", "a", {"missing": "keep"}, "difference"),
    "restricted mean": ("Surv(time, died)", "a", _TIMED, "difference"),
    "hazard ratio": ("Surv(time, died)", "a", _TIMED, "hazard_ratio"),
    "instrument": ("y", "took", {"instrument": "a"}, "difference"),
}


def _study(n: int, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 5))).add_prefix("x")
    a, years = 1 * (rng.random(n) < expit(0.4 * data.x1)), rng.uniform(0.5, 2, n)
    mean = 0.6 * data.x1 + 0.4 * np.abs(data.x2) + a * (0.3 + 0.3 * data.x0)
    y, event, end = rng.normal(mean), rng.exponential(np.exp(mean)), rng.exponential(4, n)
    return data.assign(
        a=a,
        y=y,
        w=rng.lognormal(0, 0.6, n),
        cured=y > 0.5,
        grade=np.digitize(y, [0, 1]),
        years=years,
        visits=rng.poisson(years * np.exp(mean)),
        seen=np.where(rng.random(n) < expit(1.2 + data.x1), y, np.nan),
        time=np.minimum(event, end),
        died=event < end,
        took=a * (rng.random(n) < 0.8),
    )


def _moved(kind: str, n: int, seed: int) -> dict[str, float]:
    outcome, treatment, options, scale = KINDS[kind]
    formula, data = f"{outcome} ~ x0 + x1 + x2 + x3 + x4 | {treatment}", _study(n, seed)
    fits = pd.concat(common.scored(formula, data, seed=k, **options).ate(scale) for k in range(5))
    return {"ratio": fits["estimate"].var() / fits["se"].mean() ** 2}


def spread(arguments: Namespace) -> None:
    def cell(kind: str, n: int) -> str:
        runs = common.replicate(partial(_moved, kind, n), arguments, 4, kind)
        return common.rmse(np.sqrt(runs["ratio"]), 2)

    kinds = [kind for kind in KINDS if common.chosen(arguments, kind)]
    rows = ([kind, cell(kind, 200), cell(kind, 1000)] for kind in kinds)
    common.show(["standard deviation over seeds / se", "200 rows", "1,000 rows"], rows)


if __name__ == "__main__":
    common.main(__doc__, {"spread": spread})
