"""A report of facts, tables and sentences, as text, HTML or LaTeX."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

from itrstats.documents.document import Document, Facts, Prose, Tabular

WIDTH = 80
_LATEX = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    # A blank line would end the table's cell.
    "\n": " ",
    "\r": " ",
}


def _latex(text: str) -> str:
    return "".join(_LATEX.get(mark, mark) for mark in text)


def _wrap(text: str, first: str = "", later: str = "") -> list[str]:
    return textwrap.wrap(
        text, WIDTH, initial_indent=first, subsequent_indent=later, break_on_hyphens=False
    )


def _facts_lines(passage: Facts) -> list[str]:
    half = (WIDTH - 4) // 2
    lines, short = [], []
    for name, value in passage.pairs:
        if len(name) + len(value) + 2 > half:
            lines += _wrap(value, f"{name}: ", "    ")
        else:
            short.append(f"{name}:{value:>{half - len(name) - 1}}")
    middle = (len(short) + 1) // 2
    columns = zip_longest(short[:middle], short[middle:], fillvalue="")
    return lines + [f"{left}    {right}".rstrip() for left, right in columns]


def _facts_html(passage: Facts) -> str:
    # A notebook aligns cells to the right, which strands short values far from their names.
    left = 'style="text-align: left"'
    rows = "".join(
        f"<tr><th {left}>{html.escape(name)}</th><td {left}>{html.escape(value)}</td></tr>\n"
        for name, value in passage.pairs
    )
    return f"<table>\n{rows}</table>"


def _facts_latex(passage: Facts) -> str:
    rows = "".join(f"{_latex(name)} & {_latex(value)} \\\\\n" for name, value in passage.pairs)
    return f"\\begin{{tabular}}{{lp{{0.65\\linewidth}}}}\n{rows}\\end{{tabular}}"


def _table_lines(passage: Tabular) -> list[str]:
    rows = [["", *passage.header], *passage.rows]
    widths = [max(max(len(row[k]) for row in rows) + 2, 10) for k in range(1, len(rows[0]))]
    room = max(WIDTH - sum(widths), 8)
    lines = _wrap(passage.title)
    for label, *cells in rows:
        *above, last = textwrap.wrap(label, room) or [""]
        joined = "".join(cell.rjust(width) for cell, width in zip(cells, widths, strict=True))
        lines += [*above, (last.ljust(room) + joined).rstrip()]
    return lines


def _table_html(passage: Tabular) -> str:
    table = _simple_table(passage.header, passage.rows, html.escape)
    return f"<p><b>{html.escape(passage.title)}</b></p>\n{table.as_html()}"


def _table_latex(passage: Tabular) -> str:
    table = _simple_table(passage.header, passage.rows, _latex)
    body = table.as_latex_tabular(center=False, replacements={}, stub="%s", header="%s")
    return f"\\textbf{{{_latex(passage.title)}}}\n\n{body}"


def _prose_lines(passage: Prose) -> list[str]:
    lines = [passage.title]
    for paragraph in passage.paragraphs:
        lead = " " * (len(paragraph) - len(paragraph.lstrip()))
        hanging = ("", lead + "    ") if passage.verbatim else ("- ", "  ")
        lines += _wrap(paragraph, *hanging)
    return lines


def _prose_html(passage: Prose) -> str:
    escaped = [html.escape(paragraph) for paragraph in passage.paragraphs]
    body = "<ul>" + "".join(f"<li>{item}</li>" for item in escaped) + "</ul>"
    if passage.verbatim:
        body = "<pre>" + "\n".join(escaped) + "</pre>"
    return f"<p><b>{html.escape(passage.title)}</b></p>\n{body}"


def _prose_latex(passage: Prose) -> str:
    escaped = [_latex(paragraph) for paragraph in passage.paragraphs]
    if passage.verbatim:
        escaped = ["\\texttt{" + line.replace(" ", "~") + "}" for line in escaped]
    return "\n\n".join([f"\\textbf{{{_latex(passage.title)}}}", *escaped])


_LINES: dict[type, Callable[[Any], list[str]]] = {
    Facts: _facts_lines,
    Tabular: _table_lines,
    Prose: _prose_lines,
}
_HTML: dict[type, Callable[[Any], str]] = {
    Facts: _facts_html,
    Tabular: _table_html,
    Prose: _prose_html,
}
_TEX: dict[type, Callable[[Any], str]] = {
    Facts: _facts_latex,
    Tabular: _table_latex,
    Prose: _prose_latex,
}


def _simple_table(
    header: Sequence[str], rows: Sequence[Sequence[str]], escape: Callable[[str], str]
) -> Any:
    from statsmodels.iolib.table import SimpleTable

    return SimpleTable(
        [[escape(cell) for cell in row[1:]] for row in rows],
        headers=[escape(name) for name in header],
        stubs=[escape(row[0]) for row in rows],
    )


@dataclass(frozen=True, repr=False)
class Summary:
    """A report of a fit, which can be rendered as text, HTML or LaTeX.

    The ``summary`` method of any results returns this object. Print it, display it in a notebook,
    or export it with `as_text`, `as_html` or `as_latex`.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> res = itr.single_index(study.formula, study.data)
    >>> report = res.summary()
    >>> str(report) == report.as_text()
    True
    """

    _document: Document

    def as_text(self) -> str:
        """Render the report as plain text.

        Returns
        -------
        str
            The report as it is printed, laid out for a width of 80 characters.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> res = itr.single_index(study.formula, study.data)
        >>> "1 - 0" in res.summary().as_text()
        True
        """
        lines = [self._document.title.center(WIDTH).rstrip(), "=" * WIDTH]
        for number, passage in enumerate(self._document.joined):
            own = _LINES[type(passage)](passage)
            if (
                self._document.brief
                and isinstance(passage, Tabular)
                and 0 < len(passage.title) < WIDTH - 3
            ):
                # The title shares its line with the rule above the table.
                own[0] = f"{own[0]} ".ljust(WIDTH, "-")
            elif number:
                lines.append("-" * WIDTH)
            lines += own
        return "\n".join([*lines, "=" * WIDTH])

    def as_html(self) -> str:
        """Render the report as HTML.

        Returns
        -------
        str
            An HTML fragment, as it is displayed in a notebook.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> res = itr.single_index(study.formula, study.data)
        >>> "<table" in res.summary().as_html()
        True
        """
        body = "\n".join(_HTML[type(passage)](passage) for passage in self._document.joined)
        # These classes stop a notebook from reading two dollar signs as mathematics.
        opening = '<div class="tex2jax_ignore mathjax_ignore">'
        return f"{opening}\n<h4>{html.escape(self._document.title)}</h4>\n{body}\n</div>"

    def as_latex(self) -> str:
        """Render the report as LaTeX.

        Returns
        -------
        str
            A fragment to include in a document. Its tables need the ``booktabs`` package.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> res = itr.single_index(study.formula, study.data)
        >>> "tabular" in res.summary().as_latex()
        True
        """
        parts = [
            f"\\textbf{{{_latex(self._document.title)}}}",
            *(_TEX[type(passage)](passage) for passage in self._document.joined),
        ]
        return "\n\n\\medskip\\noindent\n".join(parts)

    __str__ = __repr__ = as_text
    _repr_html_ = as_html
