"""Tables of effects whose contrasts each come from the trials that hold both their arms."""

from __future__ import annotations

from collections.abc import Callable

import pandas as pd

from itrstats.fitted.analysis import Analysis
from itrstats.fitted.networks import holders, pair_fits


def by_contrast(analysis: Analysis, ask: Callable[[Analysis], pd.DataFrame]) -> pd.DataFrame:
    """A row for every contrast, with its people and its strata. It is NaN if it has none."""
    fits, held = pair_fits(analysis), holders(analysis)
    tables = [ask(fit).assign(n=fit.nobs) for fit in fits.values()]
    table = pd.concat(tables).reindex(pd.Index(list(held), name="contrast"))
    table.attrs = tables[0].attrs
    return table.assign(n=table["n"].fillna(0).astype(int))


def with_strata(analysis: Analysis, table: pd.DataFrame) -> pd.DataFrame:
    held = holders(analysis)
    return table.assign(strata=pd.Series(held)) if held else table
