"""The peers' answers, which take most of the time and so are kept in build/peers."""

from __future__ import annotations

import hashlib
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import forest, unavailable
from benchmarks.ordinary import covariates
from itrstats.simulate import Simulation

_SCRIPT = Path(__file__).with_name("peers.R")
_KEPT = Path(__file__).parents[1] / "build" / "peers"


def rscript() -> str | None:
    return shutil.which(os.environ.get("RSCRIPT", "Rscript"))


@cache
def _r() -> subprocess.Popen[str]:
    program = rscript()
    if program is None:
        unavailable("This needs R with grf and dbarts: see docs/benchmarks.md.")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([program, _SCRIPT], text=True, **pipes)


def from_r(peer: str, train: pd.DataFrame, rows: pd.DataFrame, seed: int) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        train.to_csv(Path(folder, "train.csv"), index=False)
        rows.to_csv(Path(folder, "new.csv"), index=False)
        print(peer, folder, seed, sep="\t", file=_r().stdin, flush=True)
        answer = _r().stdout.readline().split()
    if not answer:
        raise SystemExit(f"R stopped while running {peer}. Its message is above.")
    return np.array(answer, float)


def seconds(peer: str, train: pd.DataFrame, rows: pd.DataFrame, seed: int) -> float:
    """The CPU time that R spends on a function of peers.R."""
    before = from_r("clock", train.head(1), rows.head(1), seed)
    from_r(peer, train, rows, seed)
    return (from_r("clock", train.head(1), rows.head(1), seed) - before).item()


def ask(peer: str, study: Simulation, new: pd.DataFrame, seed: int) -> np.ndarray:
    """The forest's predicted effects, or what a function of peers.R returns."""
    further = study.data.filter(["status", "offer", "treat", "y"])
    train = covariates(study, study.data).join(further)
    rows = covariates(study, new).reindex(columns=train.columns[:-2], fill_value=0.0)
    if peer == "forest":
        return kept(peer, train, rows, seed, lambda *_: forest(study, seed).effect(rows))
    return kept(peer, train, rows, seed)


def kept(
    peer: str,
    train: pd.DataFrame,
    rows: pd.DataFrame,
    seed: int,
    run: Callable[..., np.ndarray] = from_r,
) -> np.ndarray:
    content = [np.round(table.to_numpy(float), 8).tobytes() for table in (train, rows)]
    path = _KEPT / f"{peer}-{seed}-{hashlib.sha256(b''.join(content)).hexdigest()[:16]}.npy"
    if not path.exists():
        _KEPT.mkdir(parents=True, exist_ok=True)
        np.save(path, run(peer, train, rows, seed))
    return np.load(path)
