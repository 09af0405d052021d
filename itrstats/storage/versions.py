"""The format's version, and the one place where older files are brought up to it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from itrstats.storage import version1, version2, version3

FORMAT = "itrstats"
VERSION = 4

Document = dict[str, Any]
#: ``MIGRATIONS[v]`` rewrites, in place, a document of version v and its arrays as version v + 1.
MIGRATIONS: dict[int, Callable[[Document, dict[str, np.ndarray]], None]] = {
    1: version1.migrate,
    2: version2.migrate,
    3: version3.migrate,
}


def migrate(document: Document, arrays: dict[str, np.ndarray]) -> None:
    for version in range(document["version"], VERSION):
        MIGRATIONS[version](document, arrays)
