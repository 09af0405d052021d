"""From format version 3 to version 4."""

from __future__ import annotations

from collections.abc import Callable

from itrstats.fitted.absent import NO_ROWS
from itrstats.storage.migration import Migration, Node
from itrstats.storage.short import with_labels_as_read

ADDED_FIELDS: dict[str, Node] = {
    "process": {"holds_rows": True},
    "incomplete": {"counts": None},
    "rate_outcome": {"of_totals": False},
    "support": {"edges": None},
    "naming": {"alphabetical": False},
    "treatment_coding": {"alphabetical": False},
}
ADDED_VALUES: dict[tuple[str, str], Node] = {
    ("rule", "method"): {"projects": False},
    ("rule", "answers"): {
        # An index's coefficients were tested whether or not the effect varied.
        "index_is_tested": True,
        # A blend with one effect for all had the average's interval for its band.
        "averages_flat_fits": True,
        # The summary's band made no allowance for the choice of its axis.
        "shown_allowance": 1.0,
    },
    ("rule", "rows"): {"compared": None},
}
REWRITTEN: dict[str, Callable[[Node], Node]] = {"condition": with_labels_as_read}
WITHOUT_ROWS: Node = {
    "finding": {"refusal": {"message": NO_ROWS}},
    "characteristics": {"refusal": {"message": NO_ROWS}},
    "background": {
        "refusal": {
            "message": "This file is older than explain(), and holds neither the study's rows nor "
            "the summaries that a person is compared with. Fit and save again."
        }
    },
    "by_cluster": False,
    "shown_axis": {"tuple": ["index", False, None]},
}

migrate = Migration(ADDED_FIELDS, ADDED_VALUES, REWRITTEN, WITHOUT_ROWS)
