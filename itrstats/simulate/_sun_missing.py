"""The design of Sun's chapter 2: a curve with nearly half of its outcomes missing."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats
from itrstats.simulate._simulation import check_shape
from itrstats.smoothing.logistic import expit

#: The Beta(8, 8) density.
_BUMP = "I(51480 * (z * (1 - z)) ** 7)"


def _curve(z: Floats) -> Floats:
    return 4 * 51480 * (z * (1 - z)) ** 7 + 3.9


@dataclass(frozen=True, eq=False)
class CurveSimulation:
    """A simulated study with missing outcomes, its true curve, and working models to try.

    Attributes
    ----------
    data : DataFrame
        The covariate ``z``, the auxiliary variable ``u`` and the outcome ``y``.
    complete : Series
        The outcomes before any were set to missing.
    formula : str
        The formula that fits the curve.
    selection, outcome : tuple of str
        Working models for the probability that the outcome is observed and for its mean. The first
        of each is correctly specified, and the second is misspecified.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.sun_missing(100)
    >>> study.formula, int(study.complete.isna().sum())
    ('y ~ z', 0)
    """

    data: pd.DataFrame
    complete: pd.Series = field(repr=False)
    formula: str = "y ~ z"
    selection: tuple[str, str] = ("np.exp(u - 3)", "u")
    outcome: tuple[str, str] = (f"{_BUMP} + u", "I(np.sin(2 * np.pi * z) * (z >= 0.8)) + u")

    def curve(self, new: pd.DataFrame | None = None) -> pd.Series:
        """Compute the true mean outcome at each row's ``z``.

        Parameters
        ----------
        new : DataFrame, optional
            The covariates of the rows to evaluate. By default they are the simulated data.

        Returns
        -------
        Series
            The true curve, with one value for each row.

        Examples
        --------
        >>> import itrstats as itr
        >>> import pandas as pd
        >>> itr.simulate.sun_missing(100).curve(pd.DataFrame({"z": [0.0]})).tolist()
        [3.9]
        """
        frame = self.data if new is None else new
        return pd.Series(_curve(frame["z"].to_numpy(float)), index=frame.index)


def sun_missing(n: int = 2000, *, seed: int = 0) -> CurveSimulation:
    """Simulate the design with missing outcomes from section 2.4 of Sun's thesis.

    The mean outcome has a bump in ``z``. The auxiliary variable ``u`` raises both ``y`` and the
    probability that it is observed.

    Parameters
    ----------
    n : int, default 2000
        The sample size.
    seed : int, default 0
        The random seed.

    Returns
    -------
    CurveSimulation
        The data, the true curve, and working models to try.

    References
    ----------
    .. [1] Sun, "Novel Flexible Statistical Methods for Missing Data Problems and Personalized
       Health Care", chapter 2.

    Examples
    --------
    >>> import itrstats as itr
    >>> list(itr.simulate.sun_missing(100).data)
    ['z', 'u', 'y']
    """
    check_shape(n, 2)
    rng = np.random.default_rng(seed)
    z, u = rng.uniform(0, 1, n), rng.uniform(0, 6, n)
    outcome = pd.Series(_curve(z) + 1.3 * (u - 3) + np.sqrt(2) * rng.standard_normal(n), name="y")
    seen = rng.random(n) < expit(-1.5 + np.exp(u - 3))
    return CurveSimulation(pd.DataFrame({"z": z, "u": u, "y": outcome.where(seen)}), outcome)
