"""A report as one HTML page that needs no network and no script. All text is escaped here."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from itertools import count
from typing import IO, Any, TypeAlias

from itrstats.documents.document import Facts, Prose, Tabular
from itrstats.errors import DataError
from itrstats.fitted.absent import NO_ROWS
from itrstats.report.style import STYLE
from itrstats.storage.output import check_place, is_text, replacing, send

Target: TypeAlias = str | os.PathLike[str] | IO[bytes] | IO[str]
#: A report has these in this order, less any that do not suit its study.
SECTIONS = {
    "conclusion": "Conclusion",
    "outcomes": "Benefit against harm",
    "participants": "Who was analysed",
    "average": "The average effect",
    "heterogeneity": "Does the effect differ between people?",
    "band": "Who benefits, and who is harmed?",
    "rule": "The rule and its value",
    "overlap": "Overlap and balance",
    "sensitivity": "Sensitivity to unmeasured confounding",
    "methods": "Methods",
}
_NOT_SAVED = (
    "The results were loaded from a file that holds neither this answer nor the study's rows. "
    "Fit again and save again to have it."
)
#: A figure may shrink to this many pixels for each of its points before it scrolls instead.
_LEAST_SCALE = 0.95
#: Points. Figures up to this width shrink freely.
_PLAIN_WIDTH = 520


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Missing:
    """What cannot be had, and why."""

    what: str
    why: str


@dataclass(frozen=True)
class Figure:
    #: Markup from `plots.svg`, in which text is escaped already.
    svg: str
    points: float
    caption: str


@dataclass(frozen=True)
class Code:
    text: str


#: A string is a paragraph.
Item: TypeAlias = str | Heading | Missing | Figure | Code | Facts | Tabular | Prose


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    #: By the keys of `SECTIONS`.
    sections: Mapping[str, Sequence[Item]]
    #: Headings in place of the usual ones.
    headings: Mapping[str, str] = field(default_factory=dict)


def attempt(what: str, make: Callable[[], Sequence[Item]]) -> list[Item]:
    """The items, or else the reason that the study cannot give them."""
    try:
        return list(make())
    except DataError as error:
        return [Missing(what, _NOT_SAVED if str(error) == NO_ROWS else str(error))]


def figure(draw: Callable[[], Any], caption: str) -> Figure:
    from itrstats.plots.svg import svg

    return Figure(*svg(draw, caption), caption)


def _readable(table: Tabular) -> tuple[Sequence[str], Sequence[Sequence[str]]]:
    """A summary's table of estimates, with its columns as a journal prints them."""
    header, rows = list(table.header), [list(row) for row in table.rows]
    if header[:2] == ["estimate", "se"]:
        level = 1 - 2 * float(header[2].lstrip("["))
        header = ["estimate", f"{100 * level:g}% CI", "SE", "p"]
        rows = [
            [label, estimate, f"{lower} to {upper}" if lower or upper else "", se, p]
            for label, estimate, se, lower, upper, p in rows
        ]
    used = [k for k in range(len(header)) if any(row[k + 1] for row in rows)]
    return [header[k] for k in used], [[row[0], *(row[k + 1] for k in used)] for row in rows]


def _cell(text: str) -> str:
    return re.sub(r"(^|[ (])-(?=\d|inf)", r"\1&minus;", escape(text))


def _table(table: Tabular, number: int) -> str:
    header, rows = _readable(table)
    top = "".join(f'<th scope="col">{escape(name)}</th>' for name in header)
    body = "".join(
        f'<tr><th scope="row">{escape(label)}</th>'
        + "".join(f"<td>{_cell(cell)}</td>" for cell in cells)
        + "</tr>\n"
        for label, *cells in rows
    )
    return (
        f'<figure class="table"><figcaption><b>Table {number}.</b> {escape(table.title)}'
        f'</figcaption><div class="scroll"><table><thead><tr><td></td>{top}</tr></thead>\n'
        f"<tbody>{body}</tbody></table></div></figure>"
    )


def _figure(shown: Figure, number: int) -> str:
    least = _LEAST_SCALE * shown.points if shown.points > _PLAIN_WIDTH else 0
    hint = '<p class="hint">Scroll sideways for the rest.</p>' if least else ""
    return (
        f'<figure class="{"wide" if least else "plain"}">{hint}<div class="scroll">'
        f'<div class="plot" role="img" aria-labelledby="f{number}" '
        f'style="--least: {least:.0f}px; max-width: {shown.points * 4 / 3:.0f}px">{shown.svg}</div>'
        f'</div><figcaption id="f{number}"><b>Figure {number}.</b> {escape(shown.caption)}'
        "</figcaption></figure>"
    )


def _plain(item: Item) -> str:
    match item:
        case Heading(text):
            return f"<h3>{escape(text)}</h3>"
        case Missing(what, why):
            return f'<p class="missing"><b>{escape(what)}: not available.</b> {escape(why)}</p>'
        case Code(text):
            return f"<pre>{escape(text)}</pre>"
        case Facts(pairs):
            body = "".join(f"<dt>{escape(a)}</dt><dd>{escape(b)}</dd>\n" for a, b in pairs)
            return f"<dl>{body}</dl>"
        case Prose(title, paragraphs, verbatim):
            lines = "".join(f"<li>{escape(one)}</li>\n" for one in paragraphs)
            body = (
                _plain(Code("\n".join(paragraphs)))
                if verbatim
                else f"<ul>{lines}</ul>" * bool(lines)
            )
            return (f"<h4>{escape(title)}</h4>" if title else "") + body
    return f"<p>{escape(str(item))}</p>"


def render(page: Page) -> str:
    tables, figures = count(1), count(1)
    headings = {
        key: escape(page.headings.get(key, usual))
        for key, usual in SECTIONS.items()
        if page.sections.get(key)
    }

    def shown(item: Item) -> str:
        if isinstance(item, Tabular):
            return _table(item, next(tables))
        return _figure(item, next(figures)) if isinstance(item, Figure) else _plain(item)

    first, *others = (
        f'<section id="{key}"><h2>{number}. {title}</h2>\n'
        + "\n".join(map(shown, page.sections[key]))
        + "\n</section>\n"
        for number, (key, title) in enumerate(headings.items(), 1)
    )
    links = "".join(f'<li><a href="#{key}">{title}</a></li>' for key, title in headings.items())
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<link rel="icon" href="data:,">
<title>{escape(page.title)}</title>
<style>{STYLE}</style>
</head>
<body>
<header><h1>{escape(page.title)}</h1><p>{escape(page.subtitle)}</p></header>
<main>
{first}<nav aria-label="Contents"><ol>{links}</ol></nav>
{"".join(others)}</main>
</body>
</html>
"""


def write(path: Target, make: Callable[[], Page]) -> None:
    write_html(path, lambda: render(make()))


def write_html(path: Target, make: Callable[[], str]) -> None:
    """Nothing is written until the whole page is ready."""
    target: Any = path
    named = isinstance(path, str | os.PathLike)
    if not (named or hasattr(path, "write")):
        raise TypeError(f"path must be a file's name or a file object, not {type(path).__name__}.")
    if not named and (
        getattr(path, "closed", False) or not getattr(path, "writable", lambda: True)()
    ):
        raise ValueError("The file object must be open to write. Open it with mode 'w' or 'wb'.")
    if named:
        check_place(target)
    html = make()
    if named:
        with replacing(target) as file:
            file.write(html.encode("utf-8", "xmlcharrefreplace"))
    elif is_text(path):
        # ASCII reads the same whatever encoding the file was opened with.
        target.write(html.encode("ascii", "xmlcharrefreplace").decode())
    else:
        send(target, html.encode("utf-8", "xmlcharrefreplace"))
