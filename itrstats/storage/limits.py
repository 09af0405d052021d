"""How much a file may ask of the memory, checked before that is spent."""

from __future__ import annotations

import json
import math
from collections import Counter
from typing import Any

import numpy as np

from itrstats.formula.limits import MOST_ARMS, MOST_COLUMNS, MOST_DEGREE

#: A file may expand to so many bytes, and this multiple of its own size. Deflate reaches 1,000,
#: and 100,000 rows of binary variables, repeated text and empty columns need about 190.
_FREE_BYTES, _EXPANSION = 128_000_000, 250
_DEEPEST = 200
#: Roughly the bytes that Python needs for a value, a list or dict, and a parsed letter of code.
_VALUE, _CONTAINER, _CODE = 32, 128, 200
#: By a field's name, the counts from which arrays are made later.
_COUNTS = {"count": MOST_ARMS, "degree": MOST_DEGREE, "width": 10 * MOST_COLUMNS}
_TOO_DEEP = f"its values are nested more than {_DEEPEST} deep, which is the limit"


class TooLargeError(ValueError):
    """A file is past one of these limits."""


class Allowance:
    """The bytes that a file of this size may expand to."""

    def __init__(self, size: int) -> None:
        self._limit = self._left = _FREE_BYTES + _EXPANSION * size

    def spend(self, count: int) -> None:
        self._left -= count
        if self._left < 0:
            raise TooLargeError(
                f"it would expand to more than {self._limit / 1e6:,.0f} MB, and the limit is "
                f"{_FREE_BYTES / 1e6:.0f} MB plus {_EXPANSION} times the file's size"
            )

    def spend_on_array(self, array: np.ndarray, uses: int) -> None:
        """Each use may copy it, and one without columns can still have any number of rows."""
        extent = array.itemsize * math.prod(length or 1 for length in array.shape)
        self.spend(uses * extent - array.nbytes)

    def parse(self, text: bytes) -> tuple[Any, Counter[str]]:
        """The document, and how often it uses each array."""
        self.spend(_VALUE * text.count(b",") + _CONTAINER * (text.count(b"[") + text.count(b"{")))
        try:
            document = json.loads(text)
        except RecursionError:
            raise TooLargeError(_TOO_DEEP) from None
        level, uses = [document], Counter[str]()
        for _ in range(_DEEPEST):
            for node in level:
                if isinstance(node, dict):
                    self._visit(node, uses)
            parts = (node.values() if isinstance(node, dict) else node for node in level)
            level = [one for part in parts for one in part if type(one) in (list, dict)]
        if level:
            raise TooLargeError(_TOO_DEEP)
        return document, uses

    def _visit(self, node: dict[str, Any], uses: Counter[str]) -> None:
        """Pay for the values that are short to write and long once they are used."""
        for name, content in node.items():
            if name == "array":
                uses[content] += 1
            elif name in ("range", "range_index"):
                start, stop, step = content[:3]
                self.spend(_VALUE * max((stop - start) // step, 0))
            elif name == "sparse":
                self.spend(_VALUE * sum(map(abs, content[-1]["tuple"])))
            elif name == "code" and isinstance(content, str):
                self.spend(_CODE * len(content))
            elif name in _COUNTS and isinstance(content, int) and content > _COUNTS[name]:
                raise TooLargeError(f"it has a {name} of {content:,}, past {_COUNTS[name]:,}")
