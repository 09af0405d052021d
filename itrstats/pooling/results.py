"""The results of fits to several imputed frames."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from itrstats.answers.decisions.given_rules import as_rule
from itrstats.documents.summary import Summary
from itrstats.fitted.answer import DECLARED
from itrstats.pooling.imputations import Imputations
from itrstats.pooling.summary import document
from itrstats.results.binding import member
from itrstats.results.results import Results


@dataclass(frozen=True, eq=False, repr=False)
class PooledResults:
    """Fits to several imputations of one study, combined by Rubin's rules.

    `pool` returns this object. Its tables add ``df``, Barnard and Rubin's degrees of freedom, and
    ``fmi``, the fraction of missing information. Ratios are pooled on the log scale, and tests by
    the D2 rule of Li and others (1991). Predictions are averaged, and the rule follows from them.
    Quantile groups are named as in the first fit.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> frames = [study.data.assign(x2=study.data.x2.shift(k, fill_value=0)) for k in (0, 1)]
    >>> pooled = itr.pool([itr.spas(study.formula, frame) for frame in frames])
    >>> pooled
    <itrstats results pooled over 2 imputations: see .summary()>
    """

    _pooled: Imputations

    def summary(self, level: float = 0.95) -> Summary:
        """Summarize the pooled effects, tests and value.

        Parameters
        ----------
        level : optional
            As in `Results.summary`.

        Returns
        -------
        Summary
            A report that can be printed or exported.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> frames = [study.data.assign(x2=study.data.x2.shift(k, fill_value=0)) for k in (0, 1)]
        >>> pooled = itr.pool([itr.spas(study.formula, frame) for frame in frames])
        >>> "Imputations" in str(pooled.summary())
        True
        """
        return Summary(document(self._pooled, level))

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name in ("rule", "simple_rule", "scorecard"):
            raise AttributeError(
                f"{name}() is not pooled, since a fixed rule must decide for people whose values "
                "are missing too. Fit the data before imputation with missing='keep', and call "
                "it on that fit. The pooled recommend() decides for a batch."
            )
        raise AttributeError(f"'PooledResults' object has no attribute {name!r}")

    def __repr__(self) -> str:
        return (
            f"<itrstats results pooled over {len(self._pooled.fits)} imputations: see .summary()>"
        )


def _pooled(function: Callable[..., Any]) -> Any:
    def call(results: PooledResults, **options: Any) -> Any:
        return results._pooled.answer(function, **options)

    method = member(function, call)
    method.__doc__ = f"Pool `Results.{function.__name__}`, which describes the options."
    return method


for _function, _declared in DECLARED.items():
    if _declared.pools:
        setattr(PooledResults, _function.__name__, _pooled(_function))


def pool(results: Iterable[Results]) -> PooledResults:
    """Combine fits to several imputed frames by Rubin's rules.

    The imputation model must let the treatment's effect vary, as imputing within each arm does.

    Parameters
    ----------
    results : iterable of Results
        Two or more fits with the same formula, options and rows. Only their seeds may differ.

    Returns
    -------
    PooledResults
        The pooled estimates, tests, predictions and rule.

    Raises
    ------
    DataError
        If the fits differ in their formula, an option or their rows. The error says in which.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> frames = [study.data.assign(x2=study.data.x2.shift(k, fill_value=0)) for k in (0, 1)]
    >>> pooled = itr.pool([itr.spas(study.formula, frame) for frame in frames])
    >>> bool(pooled.ate()["fmi"].item() > 0)
    True
    """
    fits = [results] if isinstance(results, Results) else list(results)
    for one in fits:
        if not isinstance(one, Results):
            raise TypeError(f"pool() takes the Results of one decision, not {type(one).__name__}.")
    return PooledResults(Imputations(tuple(map(as_rule, fits))))
