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


def _show(arguments: Namespace, formula: str, data: pd.DataFrame, by: str, digits: int) -> None:
    studies = [study for _, study in islice(data.groupby(by), arguments.reps)]
    errors = list(_errors(formula, tqdm(studies, leave=False, mininterval=2)))
    common.show(["data sets", "error"], [[len(errors), common.mean(errors, digits)]])


def ihdp(arguments: Namespace) -> None:
    people, outcomes = (
        common.public_study(arguments, f"ihdp100_{part}.csv.gz") for part in ("people", "outcomes")
    )
    data = outcomes.merge(people, on="row").assign(ite=lambda d: d["mu1"] - d["mu0"])
    _show(arguments, _IHDP, data, "rep", 2)


def cps(arguments: Namespace) -> None:
    _show(arguments, _LALONDE, common.public_study(arguments, "realcause_cps.csv.gz"), "sample", 0)


def psid(arguments: Namespace) -> None:
    _show(arguments, _LALONDE, common.public_study(arguments, "realcause_psid.csv.gz"), "sample", 0)


if __name__ == "__main__":
    common.main(__doc__, {part.__name__: part for part in (ihdp, cps, psid)})
