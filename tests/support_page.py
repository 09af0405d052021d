"""Rewrite the manual's table of support from the package's."""

import re
from pathlib import Path

from itrstats.fitted.requirements import KINDS, REQUIREMENTS

PAGE = Path(__file__).parents[1] / "docs/reference.md"
TABLE = re.compile(r"(^\|.*\n)+", re.MULTILINE)


def as_markdown() -> str:
    rows = [["", *(re.sub("^an? ", "", name) for name in KINDS.values())]]
    rows.append(["---"] * len(rows[0]))
    for one in sorted(REQUIREMENTS, key=lambda one: one.call):
        rows.append([one.call, *("yes" if one.holds([kind]) else "no" for kind in KINDS)])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


if __name__ == "__main__":
    PAGE.write_text(TABLE.sub(lambda _: as_markdown(), PAGE.read_text(encoding="utf-8"), 1))
