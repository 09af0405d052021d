"""Rewrite the manual's table of support from the package's."""

import re
from pathlib import Path

from itrstats.fitted.requirements import as_markdown

PAGE = Path(__file__).parents[1] / "docs/support.md"
TABLE = re.compile(r"(^\|.*\n)+", re.MULTILINE)

if __name__ == "__main__":
    PAGE.write_text(TABLE.sub(lambda _: as_markdown(), PAGE.read_text(encoding="utf-8"), 1))
