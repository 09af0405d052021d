"""A rule's conditions in SQL, such that a database answers them as `Condition.holds` does.

Each condition becomes a test that is true of recorded values only. Whatever a database makes of
NULL, NaN or a blank then falls to ``ELSE``, which is the branch for a missing value.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import cache
from numbers import Integral, Real
from typing import Any, NoReturn

import numpy as np

from itrstats.formula.frame import listing
from itrstats.models.nodes import Leaf
from itrstats.rules.conditions import Condition, folded, stored_forms
from itrstats.rules.short import ShortRule

#: Other names by which users know some of sqlglot's dialects.
_ALIASES = {"fabric": "tsql", "mariadb": "mysql", "mssql": "tsql", "postgresql": "postgres"}
#: sqlglot also writes these languages, which are not SQL.
_NOT_SQL = {"", "dax", "prql", "solr", "tableau"}
#: These expand ${...} before they parse a statement, even inside quotes.
_EXPANDING = {"databricks", "hive", "spark", "spark2"}
#: A column as it must be written for its text to be compared letter for letter.
_EXACT = {
    "duckdb": 'CAST({} AS TEXT) COLLATE "binary"',
    "mysql": "CAST(CONVERT({} USING utf8mb4) AS BINARY)",
    "postgres": 'CAST({} AS TEXT) COLLATE "C"',
    "sqlite": "{} COLLATE BINARY",
    "tsql": "{} COLLATE Latin1_General_BIN2",
}
#: That a column's text is not blank. Standard SQL's TRIM knows only spaces, and no tabs.
_NOT_BLANK = {
    "duckdb": "REGEXP_MATCHES({}, '[^[:space:]]')",
    "mysql": "{} REGEXP '[^[:space:]]'",
    "postgres": "CAST({} AS TEXT) ~ '[^[:space:]]'",
    "sqlite": "TRIM({}, CHAR(9, 10, 11, 12, 13, 32)) <> ''",
    "tsql": "LEN({}) > 0",
}
#: What sqlglot's lists lack. The first are the keywords that fail as bare columns in PostgreSQL 15,
#: MariaDB 10.11, SQLite or DuckDB. The last line has those that other databases read as values.
_MORE_RESERVED = """
    analyse anti asof asymmetric authorization autoincrement collation commit concurrently
    current_catalog current_role current_schema deferrable delete_domain_id do do_domain_ids freeze
    glob ignore_domain_ids ilike initially isnull lambda master_demote_to_replica
    master_demote_to_slave nothing notnull offset only overlaps page_checksum parse_vcol_expr pivot
    pivot_longer pivot_wider placing portion positional raise ref_system_id returning semi
    session_user similar stats_auto_recalc stats_persistent stats_sample_pages summarize symmetric
    transaction unpack unpivot user variadic verbose
    current_user_id rowid rownum sysdate system_user systimestamp uid
"""
_PLAIN_NAME = re.compile("[A-Za-z][A-Za-z0-9_]*")
#: Databases escape a quote, a backslash and a line's end in different ways.
_UNSAFE_TEXT = re.compile(r"['\\\x00-\x1f]|\$\{")


@cache
def _reserved() -> frozenset[str]:
    from sqlglot import Dialect

    lists = (
        Dialect.get_or_raise(name).generator_class.RESERVED_KEYWORDS
        for name in ("bigquery", "mysql", "trino")
    )
    return frozenset(_MORE_RESERVED.split()).union(*lists)


def _is_plain(name: str) -> bool:
    return bool(_PLAIN_NAME.fullmatch(name)) and name.lower() not in _reserved()


def _known_dialect(dialect: Any) -> str:
    from sqlglot import Dialects

    names = sorted({one.value for one in Dialects}.union(_ALIASES) - _NOT_SQL)
    if not isinstance(dialect, str) or dialect.lower() not in names:
        raise ValueError(f"dialect={dialect!r} is not known. Use one of {listing(names, 99)}.")
    return _ALIASES.get(dialect.lower(), dialect.lower())


def _needs_dialect(problem: str) -> NoReturn:
    raise ValueError(
        f"{problem} Name your database, as in to_sql(dialect='postgres'), or 'mysql', 'sqlite', "
        "'duckdb', 'spark' or 'bigquery'."
    )


def _collated(label: Any) -> str:
    """MariaDB's default collation also takes all emoji for one character."""
    return re.sub("[\U00010000-\U0010ffff]", "\ufffd", folded(label))


def _double(number: float) -> str:
    """With an exponent, without which some databases read a decimal and round it again."""
    return repr(number) if "e" in repr(number) else f"{number!r}e0"


class SqlWriter:
    """Names, labels and conditions for one database, or for all if there is no ``dialect``."""

    def __init__(self, dialect: str | None, columns: Iterable[str]) -> None:
        self.dialect = None if dialect is None else _known_dialect(dialect)
        first: dict[str, str] = {}
        for name in columns:
            if first.setdefault(name.lower(), name) != name and not self.dialect:
                _needs_dialect(
                    f"The names {first[name.lower()]!r} and {name!r} differ in case only."
                )

    def name(self, column: str) -> str:
        from sqlglot import Dialect, exp

        if not self.dialect:
            if not _is_plain(column):
                _needs_dialect(f"The name {column!r} needs quotes, and databases differ in those.")
            return column
        # Snowflake and Oracle keep age as AGE, which "age" would not find.
        raises = Dialect.get_or_raise(self.dialect).NORMALIZATION_STRATEGY.name == "UPPERCASE"
        if raises and column.islower() and _is_plain(column):
            return column
        # SQLite reads "x" as text if the table lacks that column, but it refuses `x`.
        dialect = "mysql" if self.dialect == "sqlite" else self.dialect
        return self._checked(column, exp.to_identifier(column, quoted=True).sql(dialect))

    def literal(self, value: Any) -> str:
        if isinstance(value, bool | np.bool_):
            has_no_truth = self.dialect == "tsql"
            return str(int(value)) if has_no_truth else str(value).upper()
        if isinstance(value, Integral):
            return str(value)
        if isinstance(value, Real):
            number = float(value)
            return str(int(number)) if number.is_integer() else _double(number)
        return self._text(str(value))

    def _text(self, words: str) -> str:
        from sqlglot import exp

        if not self.dialect and _UNSAFE_TEXT.search(words):
            _needs_dialect(f"The label {words!r} needs escapes, and databases differ in those.")
        written = self._checked(words, exp.Literal.string(words).sql(self.dialect))
        return f"N{written}" if self.dialect == "tsql" and not words.isascii() else written

    def _checked(self, words: str, written: str) -> str:
        """The user's text must read back whole, as one token."""
        from sqlglot import TokenError, tokenize

        try:
            whole = [token.text for token in tokenize(written, self.dialect)] == [words]
        except TokenError:
            whole = False
        if not whole or "\0" in words or (self.dialect in _EXPANDING and "${" in words):
            raise ValueError(f"This dialect of SQL cannot hold {words!r}. Rename it, and refit.")
        return written

    def test(self, condition: Condition) -> str:
        """True of the recorded values whose answer is not that of a missing one."""
        name = self.name(condition.column)
        if condition.cut is not None:
            return self._of_cut(name, condition.cut, condition)
        parts = []
        if condition.levels:
            labels = ", ".join(map(self.literal, stored_forms(condition.levels)))
            among = "NOT IN" if condition.missing else "IN"
            parts.append(f"{self._compared(name, condition)} {among} ({labels})")
        if condition.missing:
            parts.append(self._is_recorded(name, condition.levels + condition.others))
        return " AND ".join(parts)

    def _of_cut(self, name: str, cut: float, condition: Condition) -> str:
        # DuckDB rounds a decimal to its column's precision, which only a short one survives.
        short = float(f"{cut:.{np.finfo(np.float32).precision}g}") == cut and abs(cut) < 2**24
        number = repr(cut) if short else _double(cut)
        single = condition.widened_cut
        if condition.missing:
            # x > cut is true of NaN where that sorts above every number, and this is not.
            return f"{number} - {name} < 0" + (
                f" AND {name} <> {_double(single)}" if single else ""
            )
        number = number.removesuffix(".0")
        return f"{name} <= {number}" + (f" OR {name} = {_double(single)}" if single else "")

    def _compared(self, name: str, condition: Condition) -> str:
        """Many databases ignore case, accents and final spaces, unless they are told not to."""
        own = {_collated(level): level for level in condition.levels if isinstance(level, str)}
        twin = next((level for level in condition.rest if _collated(level) in own), None)
        if twin is None:
            return name
        if not self.dialect:
            _needs_dialect(f"Some databases take {own[_collated(twin)]!r} and {twin!r} as equal.")
        return _EXACT.get(self.dialect, "{}").format(name)

    def _is_recorded(self, name: str, labels: tuple[Any, ...]) -> str:
        if any(isinstance(label, str) for label in labels):
            return _NOT_BLANK.get(self.dialect or "", "LENGTH(TRIM({})) > 0").format(name)
        if any(isinstance(label, Real) and not isinstance(label, bool) for label in labels):
            return f"({name} <= 0 OR 0.0 - {name} < 0)"
        return f"{name} IS NOT NULL"

    def case(self, condition: Condition, yes: str, no: str, indent: str = "") -> str:
        """An expression that is ``yes`` where the condition holds, and else ``no``."""
        first, other = (no, yes) if condition.missing else (yes, no)
        lines = ["CASE", f"  WHEN {self.test(condition)} THEN {first}", f"  ELSE {other}", "END"]
        return f"\n{indent}".join(lines)


def tree_sql(rule: ShortRule, dialect: str | None) -> str:
    writer = SqlWriter(dialect, rule.columns)

    def expression(node: Any, depth: int) -> str:
        if isinstance(node, Leaf):
            return writer.literal(rule.choices[node.arm])
        yes, no = (expression(child, depth + 1) for child in (node.yes, node.no))
        return writer.case(node.test, yes, no, "  " * depth)

    written = expression(rule.root, 0)
    return f"CASE\n  WHEN 1 = 1 THEN {written}\nEND" if isinstance(rule.root, Leaf) else written
