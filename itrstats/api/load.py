"""`load`: a saved file to the results that wrote it."""

from __future__ import annotations

from itrstats.mrkee.results import CurveResults
from itrstats.mrkee.storage import CURVE, read_curve
from itrstats.results.results import Results
from itrstats.results.rule import Rule, rule_of
from itrstats.stages import storage as stages
from itrstats.stages.results import StagedResults
from itrstats.storage import files, rule, short
from itrstats.tradeoff import storage as tradeoffs
from itrstats.tradeoff.results import Tradeoff


def load(path: files.Target) -> Results | StagedResults | CurveResults | Rule:
    """Read the results that ``results.save(path)`` wrote.

    Nothing is unpickled, and only known transforms are run.

    Parameters
    ----------
    path : str, path-like or file object
        The saved file. A file object must be binary, and is read from where it stands.

    Returns
    -------
    Results, StagedResults, CurveResults, Tradeoff or Rule
        Results of the class that was saved.

    Raises
    ------
    DataError
        If the file is damaged, was not written by this package, has a newer format, or would
        expand to more than 128 MB plus 250 times its size.

    Examples
    --------
    >>> import itrstats as itr
    >>> import pathlib, tempfile
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder) / "rule.itr"
    ...     itr.fit(study.formula, study.data).save(path)
    ...     rule = itr.load(path)
    >>> len(rule.recommend(study.data))
    200
    """
    with files.opened(path) as (kind, content, arrays):
        if kind == rule.KIND:
            return Results(rule.read(content, arrays))
        if kind == stages.KIND:
            return StagedResults(stages.read(content, arrays))
        if kind == tradeoffs.KIND:
            return Tradeoff(tradeoffs.read(content, arrays))
        if kind == CURVE:
            return CurveResults(read_curve(content, arrays))
        if kind == short.KIND:
            valued, fit = short.read(content, arrays)
            return rule_of(valued, None, fit)
        raise ValueError("it holds no results")
