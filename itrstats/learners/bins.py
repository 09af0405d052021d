"""Columns as small codes for trees to split, whatever their units, signs and order."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from itrstats._utils.arrays import Floats, Ints

#: Among so few values, looking each row up is quicker than putting the rows in order.
_FEW_LEVELS = 16


def ranked(values: Floats) -> tuple[Floats, Ints, Ints, Ints]:
    """The distinct values, their counts, each row's place among them, and its centred rank."""
    values = np.ascontiguousarray(values)
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) <= _FEW_LEVELS:
        codes = np.searchsorted(levels, values)
    else:
        codes = np.empty(len(values), np.intp)
        codes[np.argsort(values)] = np.repeat(np.arange(len(levels)), counts)
    return levels, counts, codes, (2 * np.cumsum(counts) - counts - len(values))[codes]


def cut(levels: Floats, counts: Ints, codes: Ints, sign: float, most: int) -> tuple[Ints, Floats]:
    """The bins of ``sign`` times a column that was `ranked`, and the thresholds between them."""
    if sign < 0:
        levels, counts, codes = -levels[::-1], counts[::-1], codes.max() - codes
    cuts = np.arange(len(levels) - 1)
    if len(cuts) > most:
        quantiles = np.arange(1, most + 1) * len(codes) / (most + 1)
        cuts = np.unique(np.minimum(np.searchsorted(np.cumsum(counts), quantiles), cuts[-1]))
    # Just off the middle, where a new value on the same grid would fall to rounding.
    thresholds = levels[cuts] + 0.4999 * (levels[cuts + 1] - levels[cuts])
    return np.searchsorted(cuts, np.arange(len(levels)))[codes].astype(np.uint8), thresholds


@dataclass(frozen=True, eq=False)
class Bins:
    #: The columns that vary, in an order and with signs that their codes alone decide.
    columns: Ints
    signs: Floats
    #: Rows x those columns.
    codes: Ints
    #: Those columns x 256, infinite past the last.
    thresholds: Floats

    @classmethod
    def of(cls, x: Floats, columns: Ints, most: int | None = None) -> Bins:
        """With at ``most`` so many thresholds in a column."""
        most, found = most or int(np.clip(len(x) // 8, 31, 254)), []
        for column in columns:
            levels, counts, codes, ranks = ranked(x[:, column])
            if len(levels) > 1:
                sign = np.sign(ranks[np.argmax(ranks != 0)])
                found.append((column, sign, *cut(levels, counts, codes, sign, most)))
        found.sort(key=lambda one: one[2].tobytes())
        table = np.full((len(found), 256), np.inf)
        binned = np.empty((len(x), len(found)), np.uint8)
        for place, (_, _, codes, thresholds) in enumerate(found):
            binned[:, place], table[place, : len(thresholds)] = codes, thresholds
        used, signs = (np.array([one[k] for one in found], np.intp) for k in (0, 1))
        return cls(used, signs.astype(float), binned, table)
