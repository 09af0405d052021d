"""Rewrite the manual's table of support from the package's."""

import re
from pathlib import Path

from itrstats.fitted.requirements import KINDS, REQUIREMENTS
from itrstats.outcomes import KINDS as OUTCOMES

PAGE = Path(__file__).parents[1] / "docs/reference.md"
HEAD = "| call | outcomes | refused with |\n"
TABLE = re.compile(rf"^{re.escape(HEAD)}(\|.*\n)*", re.MULTILINE)


def as_markdown() -> str:
    of_outcome = {"rmst", *(one.kind for one in OUTCOMES)}
    outcomes = [kind for kind in KINDS if kind in of_outcome]
    lines = [HEAD, "| --- | --- | --- |\n"]
    for one in sorted(REQUIREMENTS, key=lambda one: one.call):
        taken = [re.sub("^an? | outcome$", "", KINDS[k]) for k in outcomes if one.holds([k])]
        refused = [KINDS[k] for k in KINDS if k not in outcomes and not one.holds([k])]
        listed = "any" if len(taken) == len(outcomes) else ", ".join(taken)
        if listed != "any" or refused:
            lines.append(f"| {one.call} | {listed} | {', '.join(refused)} |\n")
    return "".join(lines)


if __name__ == "__main__":
    PAGE.write_text(TABLE.sub(lambda _: as_markdown(), PAGE.read_text(encoding="utf-8"), 1))
