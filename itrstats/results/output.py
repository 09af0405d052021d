"""A fit as a picture, a report or a file."""

from __future__ import annotations

from functools import partial
from typing import Any

from itrstats.answers.parameters.bootstrap import draws_of
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.display import DisplayNames
from itrstats.report import page
from itrstats.storage import files


def plot(analysis: Analysis, kind: str | None = None, ax: Any = None, **options: Any) -> Any:
    """Plot the estimated treatment effect, or a diagnostic of the fit.

    Parameters
    ----------
    kind : str, optional
        The plot to draw. The default is the summary's simultaneous confidence band, along
        whatever predicts, under the summary's finding. ``"curve"`` is that of `band`. The
        others are ``"spend"`` (with ``price=``), ``"covariate"`` (with ``by=``),
        ``"coefficients"``, ``"importance"``, ``"subgroups"``, ``"calibration"``, ``"qini"``,
        ``"overlap"``, ``"balance"`` and ``"bootstrap"``; ``"explanation"`` for one person's
        `explain` (with ``new=``); ``"forest"`` for the subgroups of
        several variables (with ``by=`` and ``shrink=``); ``"contour"`` for several indices;
        ``"path"`` and (for ``spas``) ``"components"`` after variable selection; ``"tree"`` for
        a tree; ``"dose"`` for the mean outcome against a dose, with a simultaneous band;
        ``"shift"`` for each arm's distribution over the grades of an ordered outcome; and
        ``"survival"`` for the adjusted survival curves of the arms and of the rule, or of the
        arms in each subgroup (with ``by=``), above the numbers at risk.
    ax : matplotlib.axes.Axes, optional
        The axes on which to draw. By default a new figure is created.
    **options
        Options of the chosen plot, such as ``by`` for ``"covariate"`` or ``bootstrap`` for
        ``"bootstrap"``. With ``others="mean"``, ``"covariate"`` moves one covariate and holds
        the others at their means. ``"explanation"``, ``"forest"``, ``"subgroups"`` and
        ``"survival"`` take ``labels``, a dict of display names for columns, arms, the outcome and
        ``(column, level)`` pairs. An unknown option raises a TypeError that lists the valid ones.

    Returns
    -------
    Axes or Figure
        The matplotlib Axes, or the Figure if the plot has several panels.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> res = itr.single_index(study.formula, study.data)
    >>> ax = res.plot("coefficients")
    >>> plt.close(ax.figure)
    """
    from itrstats.results.plotting import draw

    if "bootstrap" in options:
        options["bootstrap"] = draws_of(options["bootstrap"])
    return draw(analysis, kind, ax, options)


class Exportable:
    """What the results of any fit can be written to."""

    def _page(self, subgroups: Any, names: DisplayNames) -> page.Page:
        raise NotImplementedError

    def _save(self, path: files.Target, data: bool) -> None:
        raise NotImplementedError

    def report(self, path: page.Target, *, subgroups: Any = None, labels: Any = None) -> None:
        """Write the whole analysis as one HTML file that needs no network.

        The report opens with the conclusion of `summary`. It goes on to who was analysed, overlap
        and balance, the average effect, heterogeneity, the band, the rule and its value,
        sensitivity, and a methods paragraph with citations, versions, the seed and the call. It
        holds no participant's row. A part that cannot be had says why, as those on a rule do for a
        curve. With several decisions, it opens with the value of the whole regime, and each section
        covers every stage.

        Parameters
        ----------
        path : str, path-like or file object
            The file to write. An existing one is replaced only when the whole report is ready. A
            file object may be text or binary, and is left open.
        subgroups : str, array-like, list or dict, optional
            The protocol's subgroups, as `subgroups` takes them. They are marked as prespecified,
            and all others as exploratory. They need the study's rows.
        labels : dict, optional
            Display names, by column, term, arm or ``(column, level)``. A unit in parentheses, as in
            ``{"time": "Survival (days)"}``, is used in the sentences about that outcome.

        Returns
        -------
        None
            The file is written to ``path``.

        Examples
        --------
        >>> import io
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> res = itr.single_index(study.formula, study.data)
        >>> file = io.StringIO()
        >>> res.report(file)
        >>> "Conclusion" in file.getvalue()
        True
        """
        page.write(path, partial(self._page, subgroups, DisplayNames.of(labels)))

    def save(self, path: files.Target, data: bool = False) -> None:
        """Save the fitted rule, regime or curves to a file that `itrstats.load` can read.

        The file is a zip archive of JSON and arrays, and contains no pickle. It holds the fit and
        the usual estimates, which are computed at the time of saving.

        Parameters
        ----------
        path : str, path-like or file object
            The file to write. A file object must be binary, and is left open.
        data : bool, default False
            Whether to include the participant-level data, with all their columns. Anything beyond
            the usual estimates and predictions for new data needs them.

        Returns
        -------
        None
            The file is written to ``path``.

        Examples
        --------
        >>> import tempfile
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> res = itr.single_index(study.formula, study.data)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     res.save(f"{folder}/fit.itr")
        ...     loaded = itr.load(f"{folder}/fit.itr")
        >>> loaded.nobs
        200
        """
        self._save(path, data)
