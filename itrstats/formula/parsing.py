"""A formula's text to its terms. Nothing is evaluated here, and the cost is linear in its length.

A factor is a column or an expression; a term is a product of factors.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

from itrstats.errors import FormulaError
from itrstats.formula.frame import find_column, no_such_column
from itrstats.formula.limits import MOST_COLUMNS, MOST_COMPUTED_TERMS, check_size
from itrstats.formula.translation import PACKAGE, QUOTED, read_tree, within_depth, write_tree


class Factor(NamedTuple):
    #: A column's name, or tidied source.
    text: str
    is_code: bool = False


Term = tuple[Factor, ...]
# Keyed so that a:b and b:a are one term. The empty term is the intercept.
_Terms = dict[frozenset[Factor], Term]

_STRUCTURE = re.compile(QUOTED + r"""|[][(){}~|`"']""")
_TOKEN = re.compile(rf"\s*(\*\*|::|%in%|`[^`]*`|(?:{PACKAGE})?[\w.\u0300-\u036f]+|\S)")
_TRAILER = re.compile(r"\s*[(\[]|\.\w+")
_DATE_PART = re.compile(r"(.+)\.dt\.\w+")
_MISPLACED = {
    "|": "There are no random effects: pass the groups' column as cluster=, or put it in adjust=.",
    "$": "Name a column by itself, without its data frame.",
    "::": "Of R's packages only base, stats, splines and survival can be named.",
}
_OPERATORS = frozenset(["+", "-", "*", "/", ":", "**", "^", "%in%", "(", ")", "."])
_PAIRS = {"(": ")", "[": "]", "{": "}"}


def _outside_brackets(text: str, start: int = 0) -> Iterator[re.Match[str]]:
    """The separators at the top level, and the brackets that return to it."""
    expected: list[str] = []
    for match in _STRUCTURE.finditer(text, start):
        mark = match.group()
        if mark in _PAIRS:
            expected.append(_PAIRS[mark])
        elif mark in ("`", '"', "'"):
            raise FormulaError(f"The quote {mark} is never closed in {text!r}.")
        elif mark in (")", "]", "}") and (not expected or expected.pop() != mark):
            raise FormulaError(f"The bracket {mark!r} closes nothing in {text!r}.")
        elif not expected:
            yield match
    if expected:
        raise FormulaError(f"A closing {expected[-1]!r} is missing in {text!r}.")


def split(text: str, separator: str) -> list[str]:
    cuts = [match.start() for match in _outside_brackets(text) if match.group() == separator]
    return [text[a + 1 : b].strip() for a, b in zip([-1, *cuts], [*cuts, len(text)], strict=True)]


def split_formula(formula: str) -> tuple[str, str, str]:
    """The texts of the outcome, the covariates and the treatment."""
    shape = "'outcome ~ x1 + x2 | treatment'"
    if not isinstance(formula, str):
        raise FormulaError(
            f"The formula must be one string, such as {shape}, not a {type(formula).__name__}."
        )
    sides = split(formula, "~")
    if len(sides) != 2 or not sides[0]:
        raise FormulaError(f"The formula needs an outcome and then one '~', as in {shape}.")
    parts = split(sides[1], "|")
    if len(parts) == 1 or not parts[-1]:
        raise FormulaError(
            "The formula names no treatment. Add its column after a '|', as in "
            f"'{sides[0]} ~ {parts[0] if len(parts[0]) < 60 else '...'} | treatment'. If it is "
            "among the covariates, move it: its interactions with them are what is estimated."
        )
    if len(parts) > 2:
        raise FormulaError(f"The formula has more than one '|'. Its shape is {shape}.")
    if not parts[0]:
        raise FormulaError(f"The formula has no covariates. Name some, as in {shape}.")
    return sides[0], parts[0], parts[1]


def _column(name: str, columns: Collection[str]) -> Factor:
    column = find_column(name, columns)
    if column is None:
        raise FormulaError(no_such_column(name, columns))
    return Factor(column)


def _code(source: str, columns: Collection[str]) -> Factor:
    # C(class) and C(wt.loss) name columns, though Python could not read them.
    inner = source[2:-1].strip()
    if source.startswith("C(") and inner in columns and re.fullmatch(r"[\w.]+", inner):
        return Factor(f"C({inner})", True)
    with within_depth(source):
        tree = read_tree(source, columns)
        name = quoted_name(tree)
        return Factor(write_tree(tree), True) if name is None else _column(name, columns)


def _is_date_part(token: str, columns: Collection[str]) -> bool:
    part = _DATE_PART.fullmatch(token)
    return part is not None and part[1] in columns and find_column(token, columns) is None


def quoted_name(node: ast.AST) -> str | None:
    """The column's name, if the node is ``Q("name")``."""
    match node:
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))], keywords=[]):
            return name
    return None


def _tokens(text: str, columns: Collection[str]) -> Iterator[str | Factor]:
    def closing(start: int) -> int:
        return next(_outside_brackets(text, start)).end()

    split(text, "~")  # Brackets and quotes must be balanced.
    at = 0
    while match := _TOKEN.match(text, at):
        token, start, at = match[1], match.start(1), match.end()
        if token in _OPERATORS or token.isdecimal():
            yield token
        elif token == "{":
            at = closing(start)
            yield _code(f"I({text[start + 1 : at - 1]})", columns)
        elif re.match(r"[\w.]|`.", token):
            while trailer := _TRAILER.match(text, at):
                at = trailer.end() if trailer[0][0] == "." else closing(trailer.end() - 1)
            if at == match.end() and not _is_date_part(token, columns):
                yield _column(token.strip("`"), columns)
            else:
                yield _code(text[start:at], columns)
        else:
            fix = _MISPLACED.get(token) or (
                "Put arithmetic and comparisons inside I(...), and a column with an unusual name "
                "in backticks."
            )
            raise FormulaError(f"{token!r} has no meaning in {text!r}. {fix}")


def _keyed(terms: Iterable[Term]) -> _Terms:
    keyed: _Terms = {}
    for term in terms:
        keyed.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
    return keyed


def _cross(left: _Terms, right: _Terms) -> _Terms:
    # A square has each product twice.
    if len(left) * len(right) > 2 * MOST_COLUMNS:
        raise FormulaError(
            f"Crossing {len(left):,} terms with {len(right):,} makes too many: the limit is "
            f"{MOST_COLUMNS:,} columns. Use fewer interactions."
        )
    return _keyed(a + b for a in left.values() for b in right.values())


def _merged(terms: _Terms) -> _Terms:
    """One term with all the factors, which is what other terms are nested in."""
    return _keyed([tuple(factor for term in terms.values() for factor in term)])


def _union(*parts: _Terms) -> _Terms:
    return _keyed(term for part in parts for term in part.values())


class _Parser:
    """Recursive descent; from loosest to tightest the operators are + -, * /, %in%, :, **."""

    def __init__(self, text: str, columns: Collection[str], dot: Sequence[str]) -> None:
        self.text, self.dot = text, dot
        self.pending = list(_tokens(text, columns))[::-1]
        self.removes_intercept = False

    def accept(self, *operators: str) -> str | Factor | None:
        return self.pending.pop() if self.pending and self.pending[-1] in operators else None

    def stuck(self, wanted: str) -> FormulaError:
        found = self.pending[-1] if self.pending else None
        where = "at the end"
        if found is not None:
            where = f"before {found.text if isinstance(found, Factor) else found!r}"
        return FormulaError(f"Expected {wanted} {where} in {self.text!r}.")

    def sum(self) -> _Terms:
        terms: _Terms = {}
        while True:
            sign = self.accept("+", "-")
            if sign == "+" and self.pending[-2:] == ["1", "-"]:
                sign = self.accept("-")
            for key, term in self.product().items():
                if sign != "-":
                    terms.setdefault(key, term)
                else:
                    terms.pop(key, None)
                    self.removes_intercept |= not term
            if not self.pending or self.pending[-1] not in ("+", "-"):
                return terms

    def product(self) -> _Terms:
        left, steps = self.nesting(), []
        while operator := self.accept("*", "/"):
            steps.append((operator, self.nesting()))
        # Each new factor that is crossed doubles the terms, so their number is known beforehand.
        crossed = {key for sign, one in steps if sign == "*" and len(one) == 1 for key in one}
        if (count := sum(len(key) == 1 for key in crossed)) > MOST_COLUMNS.bit_length():
            raise FormulaError(
                f"Crossing over {count} factors makes too many terms: the limit is "
                f"{MOST_COLUMNS:,} columns. Use fewer interactions."
            )
        for operator, right in steps:
            if operator == "*":
                left = _union(left, right, _cross(left, right))
            else:
                left = _union(left, _cross(_merged(left), right))
        return left

    def nesting(self) -> _Terms:
        left = self.interaction()
        while self.accept("%in%"):
            left = _cross(left, _merged(self.interaction()))
        return left

    def interaction(self) -> _Terms:
        left = self.power()
        while self.accept(":"):
            left = _cross(left, self.power())
        return left

    def power(self) -> _Terms:
        base = terms = self.atom()
        if self.accept("**", "^"):
            order = self.pending[-1] if self.pending else ""
            if not (isinstance(order, str) and order.isdecimal() and 0 < float(order) < 1e9):
                raise self.stuck("a positive whole number")
            self.pending.pop()
            if len(base) == 1 and int(order) > 1:
                name = ":".join(factor.text for factor in next(iter(base.values())))
                raise FormulaError(
                    f"In a formula a power crosses terms, so {name}**{order} is only {name}. "
                    f"For the arithmetic power write I({name}**{order})."
                )
            for _ in range(min(int(order), len(base)) - 1):
                terms = _union(terms, _cross(terms, base))
        return terms

    def atom(self) -> _Terms:
        token = self.pending[-1] if self.pending else ""
        if isinstance(token, Factor):
            self.pending.pop()
            return {frozenset([token]): (token,)}
        if self.accept("."):
            return _keyed((Factor(name),) for name in self.dot)
        if self.accept("1"):
            return _keyed([()])
        if self.accept("0"):
            self.removes_intercept = True
            return {}
        if self.accept("("):
            terms = self.sum()
            if not self.accept(")"):
                raise self.stuck("an operator or ')'")
            return terms
        if token.isdecimal():
            raise FormulaError(
                f"The number {token} is not a term. Put arithmetic inside I(...), and a column "
                f"of that name in backticks: `{token}`."
            )
        raise self.stuck("a column or a term")


class Parsed(NamedTuple):
    #: Main effects first, otherwise as written; without the intercept.
    terms: tuple[Term, ...]
    has_dot: bool
    removes_intercept: bool
    #: The columns that only a ``.`` brought in.
    from_dot: tuple[str, ...]


def parse_terms(text: str, columns: Collection[str], dot: Sequence[str] = ()) -> Parsed:
    """Expand a sum of terms, in which ``.`` stands for the columns in ``dot``."""
    calls = len(re.findall(r"(?<![\w.])(?!Q\()[\w.]+\(", text))
    check_size(calls, MOST_COMPUTED_TERMS, "computed terms", "Make them columns of the data.")
    parser = _Parser(text, columns, dot)
    has_dot = "." in parser.pending
    written = set(parser.pending)
    with within_depth(text):
        terms = parser.sum()
    if parser.pending:
        error = parser.stuck("an operator such as '+'")
        raise FormulaError(f"{error} A name with spaces goes in backticks.")
    ordered = sorted(filter(None, terms.values()), key=len)
    from_dot = dict.fromkeys(f.text for term in ordered for f in term if f not in written)
    return Parsed(tuple(ordered), has_dot, parser.removes_intercept, tuple(from_dot))


def is_one_factor(text: str, columns: Collection[str]) -> bool:
    return text in columns or [type(token) for token in _tokens(text, columns)] == [Factor]


def parse_factor(text: str, columns: Collection[str], role: str) -> Factor:
    """The single column or expression that stands for the outcome or the treatment."""
    if text in columns:
        return Factor(text)
    tokens = list(_tokens(text, columns))
    if len(tokens) != 1 or not isinstance(tokens[0], Factor):
        order = "The covariates go before the '|' and the treatment after it. "
        raise FormulaError(
            f"The {role} must be one column or expression, not {text!r}. "
            f"{order if role == 'treatment' else ''}For arithmetic write I({text})."
        )
    return tokens[0]
