"""The options as editors and type checkers see them. A test holds them to the declarations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypedDict


class SharedOptions(TypedDict, total=False):
    """The options that every method takes."""

    reference: Any
    goal: str | None
    event: Any
    adjust: str | Sequence[str] | None
    propensity: Any
    baseline: Any
    weights: Any
    cluster: Any
    strata: Any
    frequency: Any
    missing: str | None
    selection: str | Sequence[str] | None
    outcome: str | Sequence[str] | None
    horizon: float | None
    estimand: str | None
    censored: Any
    exposure: Any
    utility: Any
    instrument: Any
    trim: float | str | None
    blend: bool | None
    seed: int
    n_jobs: int
    progress: bool | None


class SingleIndexOptions(SharedOptions, total=False):
    """The options of ``single_index``."""

    estimator: str
    anchor: str | Sequence[str] | None
    bandwidth: float | None
    kernel: str
    max_iter: int


class ImaveOptions(SharedOptions, total=False):
    """The options of ``imave``."""

    dimension: int | None
    main_effect: str | float
    screen: str | None
    keep: int | None
    anchor: str | Sequence[str] | None
    bandwidth: float | None
    max_iter: int


class CateSdrOptions(SharedOptions, total=False):
    """The options of ``cate_sdr``."""

    dimension: int | None
    imputation: str
    smoother: str
    undersmooth: float
    anchor: str | Sequence[str] | None
    max_iter: int


class CsteOptions(SharedOptions, total=False):
    """The options of ``cste``."""

    penalty: str | None
    criterion: str
    exempt: str | Sequence[str] | None
    link: str
    anchor: str | Sequence[str] | None
    bandwidth: float | None
    max_iter: int


class StrlOptions(SharedOptions, total=False):
    """The options of ``strl``."""

    max_depth: int
    min_leaf: int | None
    tie: float
    outcome_model: Any
    trees: int | None
    draws: int | None
    chains: int
    iterations: int
    splits: float


class SpasOptions(SharedOptions, total=False):
    """The options of ``spas``."""

    criterion: str
    gamma: float
    df: int
    regret: str
    ratio: float | None


class EnsembleOptions(SharedOptions, total=False):
    """The options of ``ensemble``."""

    members: Sequence[str] | None


class MrkeeOptions(SharedOptions, total=False):
    """The options of ``mrkee``."""

    estimator: str
    family: str
    bandwidth: float | None
    degree: int | None


class FitOptions(
    SingleIndexOptions,
    ImaveOptions,
    CateSdrOptions,
    CsteOptions,
    StrlOptions,
    SpasOptions,
    EnsembleOptions,
    MrkeeOptions,
):
    """The options of ``fit``, which are those of any method."""
