"""How many people each of some new rows stands for."""

from __future__ import annotations

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats
from itrstats.design.design import Roles
from itrstats.design.frequency import read_counts
from itrstats.formula.frame import Table, find_column, read_columns


def headcount(roles: Roles, frame: pd.DataFrame) -> Floats:
    """One, unless the rows have the fit's frequency. Where that is missing they count nobody."""
    source = roles.frequency
    if source is None or find_column(source.name, frame.columns) is None:
        return np.ones(len(frame))
    columns, people = read_columns(frame, [source.name]), np.zeros(len(frame))
    rows = np.flatnonzero(pd.notna(columns[source.name]))
    if len(rows):
        people[rows] = read_counts(Table(columns, rows), source)
    return people
