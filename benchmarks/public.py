"""The default's error on the held-out rows of public benchmarks, in the folder given as --data."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
import pandas as pd
from tqdm import tqdm

import itrstats as itr
from benchmarks import common

_LALONDE = "y ~ age + education + black + hispanic + married + nodegree + re74 + re75 | t"
_IHDP = f"y ~ {' + '.join(f'x{number}' for number in range(1, 26))} | treat"


def _errors(formula: str, studies: Iterable[pd.DataFrame]) -> Iterator[float]:
    """The root mean squared difference from ``ite`` where ``test`` is 1, fitted where it is 0."""
    for study in studies:
        fitted, new = (study[study["test"] == flag] for flag in (0, 1))
        error = itr.fit(formula, fitted).predict(new) - new["ite"]
        yield float(np.sqrt(np.mean(error**2)))


def _ihdp(arguments: Namespace) -> pd.DataFrame:
    people, outcomes = (
        common.public_study(arguments, f"ihdp100_{part}.csv.gz") for part in ("people", "outcomes")
    )
    data = outcomes.merge(people, on="row")
    return data.assign(ite=data["mu1"] - data["mu0"], sample=data["rep"])


def errors(arguments: Namespace) -> None:
    cps, psid = (
        common.public_study(arguments, f"realcause_{name}.csv.gz") for name in ("cps", "psid")
    )
    # The last figure is CausalPFN's, from Balazadeh and others (2025).
    cases = {
        "IHDP": (_IHDP, _ihdp(arguments), 2, "0.58"),
        "RealCause CPS": (_LALONDE, cps, 0, "8,960, over ten"),
        "RealCause PSID": (_LALONDE, psid, 0, "14,400"),
    }

    def row(name: str) -> list[object]:
        formula, data, digits, theirs = cases[name]
        studies = [study for _, study in islice(data.groupby("sample"), arguments.reps)]
        found = list(_errors(formula, tqdm(studies, leave=False, mininterval=2)))
        return [name, len(found), common.mean(found, digits), theirs]

    rows = (row(name) for name in cases if common.chosen(arguments, name))
    common.show(["benchmark", "data sets", "the default", "CausalPFN"], rows)


if __name__ == "__main__":
    common.main(__doc__, {"errors": errors})
