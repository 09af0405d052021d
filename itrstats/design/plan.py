"""Which columns play which part, decided from their names alone."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from itrstats.design.options import names_column
from itrstats.errors import DataError, FormulaError
from itrstats.formula.dates import time_kind
from itrstats.formula.encoding import columns_of
from itrstats.formula.expressions import Expression, marked_column, resolve
from itrstats.formula.frame import listing
from itrstats.formula.parsing import (
    Factor,
    Parsed,
    is_one_factor,
    parse_factor,
    parse_terms,
    split,
    split_formula,
)
from itrstats.outcomes import may_differ

Terms = list[tuple[Expression, ...]]


@dataclass(frozen=True, eq=False)
class Plan:
    outcome: Expression
    treatment: Expression
    covariates: Terms
    adjust: Terms
    working: Mapping[str, Terms]
    #: Every factor of the covariates, ``adjust`` and the working formulas.
    factors: tuple[Expression, ...]
    notes: tuple[str, ...]
    #: The columns that only a ``.`` brought in.
    from_dot: tuple[str, ...]


def _variables(terms: Terms) -> tuple[str, ...]:
    return columns_of(expression for term in terms for expression in term)


def _right_side(option: str, text: str) -> str:
    left, *right = split(text, "~")
    if len(right) > 1 or (left and right):
        raise FormulaError(f"{option} takes only a right-hand side, as in '~ {right[-1]}'.")
    return right[0] if right else left


def terms_text(option: str, given: Any) -> str:
    """A right-hand side, from terms or from a list of column names."""
    if isinstance(given, str):
        return given.strip().removeprefix("~").strip() or "1"
    if isinstance(given, list | tuple | pd.Index) and all(isinstance(a, str) for a in given):
        return " + ".join(f"Q({name!r})" for name in given) or "1"
    raise FormulaError(f"{option} must be terms, as in 'z1 + z2', or a list of column names.")


def right_hand_sides(option: str, given: Any) -> list[str]:
    """The working models of ``selection=`` or ``outcome=``, without their tildes."""
    texts = [given] if isinstance(given, str) else given
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise FormulaError(f"{option} must be a list of right-hand sides, as in ['x1', 'x1 + x2'].")
    return [_right_side(option, text) for text in texts]


class TermReader:
    """Finds formulas' terms in a frame, and remembers what they were made of."""

    def __init__(self, frame: pd.DataFrame, namespace: Mapping[str, Any]) -> None:
        self.frame, self.namespace = frame, namespace
        self.columns = dict.fromkeys(frame.columns.tolist())
        self.resolved: dict[Factor, Expression] = {}
        self.from_dot: dict[str, None] = {}

    def _resolve(self, factor: Factor) -> Expression:
        return resolve(factor, self.columns, self.namespace, len(self.frame))

    def end(self, text: str, role: str) -> Expression:
        return self._resolve(parse_factor(text, self.columns, role))

    def terms(self, parsed: Parsed) -> Terms:
        for factor in (factor for term in parsed.terms for factor in term):
            if factor not in self.resolved:
                self.resolved[factor] = self._resolve(factor)
        self.from_dot.update(dict.fromkeys(parsed.from_dot))
        return [tuple(self.resolved[factor] for factor in term) for term in parsed.terms]

    def check_no_dates(self) -> None:
        """A date that nobody named may well be that of the outcome."""
        kinds = {name: dtype.kind for name, dtype in self.frame.dtypes.items()}
        for name in self.from_dot:
            if kinds[name] in "OmM" and time_kind(self.frame[name]):
                term = name if name.isidentifier() else f"`{name}`"
                raise DataError(
                    f"{name} holds dates or durations, which '.' does not take in. Write "
                    f"'. + {term}' to use it as a number of days, or '. - {term}' to leave it out."
                )


def read_ends(
    formula: str, frame: pd.DataFrame, namespace: Mapping[str, Any]
) -> tuple[Expression, Expression]:
    """The outcome and the treatment."""
    reader = TermReader(frame, namespace)
    columns = reader.columns
    left, middle, right = split_formula(formula)
    factors = re.split(r"\s*[*:+]\s*", right)
    if len(factors) > 1 and all(one in columns and frame[one].nunique() <= 5 for one in factors):
        raise FormulaError(
            f"The treatment must be one column or expression, not {right!r}. For a factorial "
            f"trial, give each combination its own arm: df['arm'] = df[{factors!r}].astype(str)"
            ".agg('/'.join, axis=1), and then write '| arm'. The covariates go before the '|'."
        )
    if not is_one_factor(right, columns) and is_one_factor(middle, columns):
        raise FormulaError(
            f"The treatment must be one column or expression, not {right!r}. The covariates go "
            f"before the '|' and the treatment after it, as in '{left} ~ {right} | {middle}'. For "
            f"a treatment that is computed, write I({right})."
        )
    outcome, treatment = reader.end(left, "outcome"), reader.end(right, "treatment")
    # Arms are labelled by their column, whether factor() or C() marks it.
    column = None if treatment.name.startswith("C(") else marked_column(treatment)
    return outcome, treatment if column is None else replace(treatment, name=column)


def later_treatments(
    formulas: Sequence[str], frame: pd.DataFrame, namespace: Mapping[str, Any]
) -> list[tuple[str, ...]]:
    """For each decision, the columns that the treatments after it are read from."""
    outcomes, treatments = zip(*(read_ends(one, frame, namespace) for one in formulas), strict=True)
    names = list(dict.fromkeys(outcome.name for outcome in outcomes))
    if len(names) > 1 and not may_differ(outcomes):
        raise FormulaError(
            f"The formulas have different outcomes ({listing(names)}). Give every stage the final "
            "outcome; an earlier result belongs among a later stage's covariates."
        )
    later = [columns_of(treatments[number + 1 :]) for number in range(len(formulas))]
    for treatment, future in zip(treatments, later, strict=True):
        if set(treatment.columns) & set(future):
            raise FormulaError(
                f"{treatment.name} is the treatment of two stages. Give each decision a column."
            )
    return later


class _PlanReader(TermReader):
    """Reads the formulas of one decision, and keeps its outcome and treatment out of them."""

    def __init__(self, formula: str, frame: pd.DataFrame, namespace: Mapping[str, Any]) -> None:
        super().__init__(frame, namespace)
        self.outcome, self.treatment = read_ends(formula, frame, namespace)
        self.notes: dict[str, None] = {}

    def bind(self, parsed: Parsed, where: str, treated: bool = False) -> Terms:
        terms = self.terms(parsed)
        used = set(_variables(terms))
        ends = [("outcome", self.outcome), ("treatment", self.treatment)]
        # One input of several may be a covariate, as the earlier score is in I(after - before).
        for role, expression in ends[: 1 if treated else 2]:
            if used.issuperset(expression.columns) or (
                "Surv" in expression.provided and used.intersection(expression.columns)
            ):
                why = " Its interactions with the covariates are what is estimated."
                raise FormulaError(
                    f"The {role} {listing(expression.columns)} is also in {where}. Remove it "
                    f"there.{why if role == 'treatment' and where == 'the covariates' else ''}"
                )
        if parsed.removes_intercept and terms:
            note = f"The '0' or '- 1' in {where} has no effect: models keep their intercept."
            self.notes[note] = None
        return terms

    def right_side(self, option: str, text: str) -> str:
        """A propensity formula may have the treatment on its left, and a baseline the outcome."""
        first, *rest = split(text, "~")
        if len(rest) != 1:
            raise FormulaError(f"The {option} formula needs one '~', as in '~ x1 + x2'.")
        role, own = (
            ("treatment", self.treatment) if option == "propensity" else ("outcome", self.outcome)
        )
        if first:
            written = self.end(first, role)
            if written.name != own.name and not (
                option == "propensity" and set(written.columns) == set(own.columns)
            ):
                raise FormulaError(
                    f"The {option} formula models the {role}, {own.name}, and not {first}. Write "
                    f"only its right-hand side: '~ {rest[0]}'."
                )
        return rest[0]


def _covariates_and_adjusters(
    reader: _PlanReader, formula: str, adjust: Any, free: Sequence[str]
) -> tuple[Terms, Terms]:
    """A ``.`` in either stands for the ``free`` columns that the other does not name."""
    (left, middle, right), columns = split_formula(formula), reader.columns
    adjust_text = "1" if adjust is None else _right_side("adjust", terms_text("adjust", adjust))
    named = parse_terms(adjust_text, columns)
    adjusters = reader.bind(named, "adjust")
    held = set(_variables(adjusters))
    parsed = parse_terms(middle, columns, [name for name in free if name not in held])
    covariates = reader.bind(parsed, "the covariates")
    if not covariates and middle != "1":
        raise FormulaError(
            "The formula has no covariates left. Name at least one, as in "
            f"'{left} ~ x1 + x2 | {right}', or write '{left} ~ 1 | {right}' for one effect for all."
        )
    modifiers = set(_variables(covariates))
    if named.has_dot:
        if parsed.has_dot:
            raise FormulaError("'.' can stand in the covariates or in adjust, but not in both.")
        rest = [name for name in free if name not in modifiers]
        adjusters = reader.bind(parse_terms(adjust_text, columns, rest), "adjust")
    both = [name for name in _variables(adjusters) if name in modifiers]
    if both:
        raise FormulaError(
            f"{listing(both)} cannot be both in the covariates and in adjust. Covariates are "
            "adjusted for already; keep in adjust only what the rule must not use."
        )
    return covariates, adjusters


def make_plan(
    formula: str,
    frame: pd.DataFrame,
    *,
    adjust: Any,
    working: Mapping[str, str],
    taken: Iterable[str],
    namespace: Mapping[str, Any],
) -> Plan:
    """Read all the formulas. ``taken`` are the columns that the other options name."""
    reader = _PlanReader(formula, frame, namespace)
    outcome, treatment = reader.outcome, reader.treatment
    if set(treatment.columns) >= set(outcome.columns):
        raise FormulaError(f"{listing(outcome.columns)} cannot be both outcome and treatment.")
    taken = {*taken, *outcome.columns, *treatment.columns}
    free = [name for name in reader.columns if name not in taken]
    covariates, adjusters = _covariates_and_adjusters(reader, formula, adjust, free)
    models = {
        option: reader.bind(
            parse_terms(reader.right_side(option, text), reader.columns, free),
            f"the {option} formula",
            option not in ("propensity", "baseline"),
        )
        for option, text in working.items()
        if option != "propensity" or not names_column(text, frame)
    }
    reader.check_no_dates()
    # What these models use is a confounder, also to a method that has no such model.
    listed = {*_variables(covariates), *_variables(adjusters)}
    for term in (*models.get("propensity", ()), *models.get("baseline", ())):
        if not listed.issuperset(_variables([term])) and term not in adjusters:
            adjusters.append(term)
    factors, notes, from_dot = tuple(reader.resolved.values()), reader.notes, reader.from_dot
    return Plan(outcome, treatment, covariates, adjusters, models, factors, (*notes,), (*from_dot,))
