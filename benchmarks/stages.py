"""Whether the interval of a two-stage rule's value covers it, with strl and 50 covariates."""

from argparse import Namespace
from functools import partial

import itrstats as itr
from benchmarks import common


def _value(scenario: int, seed: int) -> dict[str, float]:
    study = itr.simulate.sun_trees(scenario, seed=seed)
    res = itr.fit(study.formula, study.data)
    row, truth = res.value().loc["rule"], study.value(res)
    return {
        "error": row["estimate"] - truth,
        "se": row["se"],
        "covers": row["lower"] <= truth <= row["upper"],
    }


def value(arguments: Namespace) -> None:
    def row(scenario: int) -> list[object]:
        runs = common.replicate(partial(_value, scenario), arguments, 100, f"scenario {scenario}")
        spread = f"{runs['error'].std():.3f}"
        return [
            scenario,
            common.mean(runs["error"]),
            spread,
            f"{runs['se'].mean():.3f}",
            common.percent(runs["covers"]),
        ]

    scenarios = [scenario for scenario in (5, 6, 7, 8) if common.chosen(arguments, scenario)]
    common.show(["scenario", "bias", "spread", "mean se", "covers, %"], map(row, scenarios))


if __name__ == "__main__":
    common.main(__doc__, {"value": value})
