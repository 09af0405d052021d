"""Formulas that would take for ever, or all the memory."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from itrstats.errors import DataError, FormulaError
from itrstats.formula.expressions import Expression
from itrstats.formula.frame import Table

LIMIT = "at most|limit is|from 1 to|one for each row"
TYPED = [
    "I(x + 9**9**9)",
    "I(x + pow(9, 10**9))",
    "I(x + (1 << 10**10))",
    "I(x + round(1, -10**9))",
    "I(k.astype(object) ** 10**9)",
    "np.power(k.astype(object), 10**9)",
    "I(g == 'a' * 10**10)",
    "I(g * 10**9)",
    "I(g * (k * 10**8))",
    "g.str.repeat(10**9)",
    "g.str.zfill(10**9)",
    "g.astype('U100000000')",
    "I(g == '%9999999999d' % 1)",
    "I(g == " + "str([" * 40 + "'a'" + "])" * 40 + ")",
    "k.isin([0] * 10**10)",
    "I(x + np.sum([[0] * 10**4] * 10**5))",
    "k.isin(range(10**12))",
    "k.isin(wide)",
    "I(x + sum(i for i in range(10**12)))",
    "k.isin(np.arange(10**10))",
    "I(x + np.zeros((10**5, 10**5)).sum())",
    "I(x + np.sum(seq(1, 5000)[:, None] > np.array([0] * 10**5)))",
    "I(k %in% 1:10**12)",
    "pd.cut(x, 10**9)",
    "cut(x, 10**9)",
    "poly(x, 10**9)",
    "cr(x, df=10**9)",
    "bs(x, degree=400)",
    "bs(x, None, None, 10**9)",
    "ns(x, knots=seq(-1, 1, length.out=5000))",
]


@pytest.mark.parametrize("term", TYPED, ids=lambda term: term[:40])
def test_a_huge_value_is_refused_before_it_is_made(build, study, term):
    tracemalloc.start()
    try:
        with pytest.raises((FormulaError, DataError), match=LIMIT):
            build(f"y ~ {term} | a", study, {"pd": pd, "wide": range(10**12)})
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("code", ["9 ** 9 ** 9", "9 ** (9 ** 9 + 0)", "len([0] * 10 ** 10)"])
def test_the_bare_operators_of_a_saved_file_are_guarded_too(code):
    expression = Expression("I(x)", ("x",), f"__data['x'] + {code}")
    with pytest.raises(DataError, match="at most"):
        expression.evaluate(Table({"x": np.ones(3)}, np.arange(3)), {})


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(x * 10**9 + 2**70 / 2**69)", lambda d: d.x * 1e9 + 2),
        ("np.minimum(x, 10**12)", lambda d: d.x),
        ("I(k * (1 << 40))", lambda d: d.k * 2.0**40),
        ("k.isin(range(3))", lambda d: d.k < 3),
        ("I(h * 2 == 'uu')", lambda d: d.h == "u"),
        ("round(x * 10**6, -3)", lambda d: (d.x * 1e6).round(-3)),
    ],
)
def test_large_numbers_as_such_are_no_fault(build, study, term, expected):
    design = build(f"y ~ {term} | a", study)
    np.testing.assert_allclose(design.sample.x[design.position, 0], expected(study).astype(float))
