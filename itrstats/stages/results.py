"""The results of several decisions."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import pandas as pd

from itrstats._utils.progress import shows_progress
from itrstats.documents.summary import Summary
from itrstats.fitted.display import DisplayNames
from itrstats.report.page import Page
from itrstats.results.output import Exportable
from itrstats.results.results import Results
from itrstats.stages import storage
from itrstats.stages.analysis import StagedAnalysis
from itrstats.stages.summary import document
from itrstats.storage import files


@shows_progress(lambda self: self._analysis.stages[0].settings.progress)
@dataclass(frozen=True, eq=False, repr=False)
class StagedResults(Exportable):
    """A fitted dynamic treatment regime, with one rule for each decision point.

    A fit to a list of formulas returns this object. The decisions are in order of time, and
    ``stages[t]`` is a full `Results` for each. The outcome at an earlier stage is a pseudo-outcome:
    the observed outcome plus what following the later rules would have added.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.sun_trees(5, n=300, p=10, seed=2)
    >>> res = itr.spas(["y ~ x1 | a1", "y ~ x1 + r1 | a2"], study.data)
    >>> len(res.stages)
    2
    """

    _analysis: StagedAnalysis

    @cached_property
    def stages(self) -> tuple[Results, ...]:
        """The results for each decision point.

        Returns
        -------
        tuple of Results
            One element for each decision, in order of time.
        """
        return tuple(map(Results, self._analysis.stages))

    @property
    def method(self) -> str:
        """The name of the method that was fitted.

        Returns
        -------
        str
            The method of the first stage, such as ``"spas"``.
        """
        return self.stages[0].method

    @property
    def nobs(self) -> int:
        """The number of observations used in the fit.

        Returns
        -------
        int
            The number of rows fitted at the first stage.
        """
        return self.stages[0].nobs

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and hasattr(Results, name):
            raise AttributeError(
                f"{name} belongs to one decision: use stages[0].{name}, and so on."
            )
        raise AttributeError(name)

    def recommend(self, new: Any = None) -> pd.DataFrame:
        """Recommend a treatment at each decision point, given each participant's history.

        Each recommendation is the best choice given the history as recorded, and is missing where
        that history is missing. For participants who have yet to start treatment, use
        ``stages[0].recommend``.

        Parameters
        ----------
        new : DataFrame, optional
            The covariates of the participants of interest. By default the fitted rows are used.

        Returns
        -------
        DataFrame
            One column for each decision, named after its treatment variable.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.sun_trees(5, n=300, p=10, seed=2)
        >>> res = itr.spas(["y ~ x1 | a1", "y ~ x1 + r1 | a2"], study.data)
        >>> list(res.recommend(study.data.head()).columns)
        ['a1', 'a2']
        """
        return self._analysis.recommend(new)

    def value(
        self, data: Any = None, level: float = 0.95, *, rule: Any = None, against: Any = None
    ) -> pd.DataFrame:
        """Estimate the value of the regime: the mean outcome if everyone followed its rules.

        The value is compared with the observed mean outcome, and with the mean outcome had everyone
        received each fixed sequence of treatments. The estimator is sequentially doubly robust.

        Parameters
        ----------
        data : DataFrame, optional
            Held-out observations on which to evaluate the fit. By default the estimate is
            cross-fitted: each fitted row is evaluated by a refit that excluded it.
        level : float, default 0.95
            The confidence level, between 0 and 1.
        rule, against : list or StagedResults, optional
            A regime to value in place of the fitted one, and one to measure the gain from. Each is
            a list with a rule for each decision, as in `Results.value`; None is the fitted rule.

        Returns
        -------
        DataFrame
            The rows ``"rule"``, ``"observed"``, one for each fixed sequence, and ``"gain"``, with
            the columns ``estimate``, ``se``, ``lower``, ``upper`` and ``pvalue``. The gain is the
            improvement of the regime over the best fixed sequence, and a positive gain favours the
            regime.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.sun_trees(5, n=300, p=10, seed=2)
        >>> res = itr.spas(["y ~ x1 | a1", "y ~ x1 + r1 | a2"], study.data)
        >>> {"rule", "observed", "gain"} <= set(res.value().index)
        True
        """
        return self._analysis.value(data, level, _as_rules(rule), _as_rules(against))

    def summary(self, level: float = 0.95) -> Summary:
        """Summarize the fit at each stage, followed by the value of the whole regime.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level, between 0 and 1.

        Returns
        -------
        Summary
            The report, which can be printed or exported as text, HTML or LaTeX.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.sun_trees(5, n=300, p=10, seed=2)
        >>> res = itr.spas(["y ~ x1 | a1", "y ~ x1 + r1 | a2"], study.data)
        >>> "a2" in res.summary().as_text()
        True
        """
        return Summary(document(self._analysis, level))

    def _page(self, subgroups: Any, names: DisplayNames) -> Page:
        from itrstats.stages.report import page

        if subgroups is not None:
            raise ValueError(
                "Subgroups belong to one decision. Call stages[0].report(path, subgroups=...)."
            )
        return page(self._analysis, names)

    def _save(self, path: files.Target, data: bool) -> None:
        files.save(path, storage.KIND, partial(storage.write, self._analysis), data)

    def __repr__(self) -> str:
        name = self._analysis.stages[0].model_name
        return f"<itrstats {name} results, {len(self.stages)} stages: see .summary()>"


def _as_rules(given: Any) -> list[Any] | None:
    rules = given.stages if isinstance(given, StagedResults) else given
    return None if rules is None else list(rules if isinstance(rules, list | tuple) else [rules])
