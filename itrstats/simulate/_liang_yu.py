"""The designs of Liang and Yu."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from itrstats._utils.arrays import Floats
from itrstats.simulate._simulation import (
    Simulation,
    assemble,
    check_shape,
    draw_arms,
    pick,
    two_arms,
)


def liang_yu(design: str, n: int = 1000, *, confounded: bool = False, seed: int = 0) -> Simulation:
    """Simulate a design from section 6 of Liang and Yu.

    Parameters
    ----------
    design : {"linear", "gaussian", "logistic", "two_indices", "constant"}
        The first three are the links of Table 1, with one index of four covariates.
        ``"two_indices"`` is the design of section 6.2, with ten covariates, and ``"constant"`` is
        the same with an effect of 1 for everyone.
    n : int, default 1000
        The sample size.
    confounded : bool, default False
        Whether treatment is assigned by the paper's logistic model, rather than with equal
        probabilities.
    seed : int, default 0
        The random seed.

    Returns
    -------
    Simulation
        The data, the formula that fits them, and the true model.

    References
    ----------
    .. [1] Liang and Yu, "A Semiparametric Approach to Model Effect Modification".

    Examples
    --------
    >>> import itrstats as itr
    >>> itr.simulate.liang_yu("linear", n=100).modifiers
    ('x1', 'x2', 'x3', 'x4')
    """
    from scipy.special import expit, ndtr

    one, two = np.ones((1, 4)), np.array([np.ones(10), (-1.0) ** np.arange(10)])
    designs: dict[str, tuple[Floats, Callable[[Floats], Floats]]] = {
        "linear": (one, lambda u: 7 * u),
        "gaussian": (one, lambda u: 7 * (ndtr(u) - 0.5)),
        "logistic": (one, lambda u: 7 * (expit(u) - 0.5)),
        "two_indices": (two, lambda u: 7 * (ndtr(u) - 0.5)),
        "constant": (two[:1], np.ones_like),
    }
    basis, link = pick("design", design, designs)
    check_shape(n, basis.shape[1])
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, basis.shape[1]))

    def mean(x: Floats, treatment: Floats) -> Floats:
        index = x @ basis.T
        return index[:, 0] ** 2 + (treatment - 0.5) * link(index).sum(axis=1)

    propensity = two_arms(confounded * x[:, :4] @ [0.2, -0.2, 0.2, -0.2])
    treatment = draw_arms(rng, propensity)
    outcome = mean(x, treatment) + 0.6 * rng.standard_normal(n)
    known = None if design == "constant" else basis
    return assemble(x, treatment, outcome, mean, propensity=propensity, basis=known)
