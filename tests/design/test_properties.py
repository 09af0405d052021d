from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from itrstats.design import build_design
from itrstats.errors import DataError, FormulaError

N = 40
quick = settings(max_examples=30, derandomize=True, database=None, deadline=None)
_rng = np.random.default_rng(5)
FRAME = pd.DataFrame(
    {
        "y": _rng.integers(2, size=N),
        "x": _rng.normal(size=N).round(3),
        "k": _rng.integers(6, size=N),
        "g": _rng.choice(["p", "q", "r"], N),
        "a": _rng.choice(["c", "t"], N),
    }
)


def build(formula, data, **options):
    return build_design(formula, data, namespace={}, **options)


@quick
@given(
    rows=st.permutations(range(N)),
    columns=st.permutations(list(FRAME)),
    index=st.lists(st.integers(0, 9), min_size=N, max_size=N),
    x=st.sampled_from(["float32", "Float64", object]),
    k=st.sampled_from(["int8", "UInt16", float, object]),
    g=st.sampled_from(["string", "category", object]),
)
@pytest.mark.slow
def test_storage_and_order_do_not_matter(rows, columns, index, x, k, g):
    data = FRAME.iloc[rows][columns].set_axis(index).astype({"x": x, "k": k, "g": g})
    design, expected = (build("y ~ x * g + I(k ** 3) | a", d) for d in (data, FRAME))
    assert_array_equal(design.sample.x, expected.sample.x)
    assert_array_equal(design.encoder.transform(data), design.sample.x[design.position])
    assert design.rows.tolist() == index


@quick
@given(st.text(st.sampled_from("bZé 1.~|()'\"\\+-{}$:_"), min_size=2, max_size=8))
@pytest.mark.slow
def test_any_name_can_be_quoted(name):
    data = FRAME[["y", "x", "a"]].rename(columns={"x": name})
    for term in (".", f"`{name}`", f"Q({name!r})", f"I(`{name}` + 0)"):
        design = build(f"y ~ {term} | a", data)
        assert_array_equal(design.sample.x[design.position, 0], FRAME.x)


@quick
@given(
    numbers=st.lists(st.integers(-9999, 9999), min_size=3, max_size=8, unique=True),
    form=st.sampled_from(["{}", " {}", "{},5", "{}.25", "{:,}", "{}%", "${}", "{}e-3"]),
)
def test_numbers_as_text_never_become_levels(numbers, form):
    data = FRAME.assign(x=np.resize([form.format(number) for number in numbers], N))
    with pytest.raises(DataError, match="x holds numbers as text"):
        build("y ~ x | a", data)


@quick
@given(st.sets(st.integers(0, N - 1), min_size=1, max_size=8), st.sampled_from([None, "", "  "]))
def test_a_gap_is_a_dropped_row(rows, gap):
    data = FRAME.astype({"g": object})
    data.loc[list(rows), "g"] = gap
    with pytest.warns(UserWarning, match=f"{len(rows)} of {N} rows"):
        design = build("y ~ x + g | a", data)
    assert_array_equal(design.sample.x, build("y ~ x + g | a", FRAME.drop(list(rows))).sample.x)


@pytest.mark.filterwarnings("ignore::itrstats.DataWarning")
@settings(quick, max_examples=200)
@given(st.lists(st.sampled_from([*"xkg.+-*:/()`012|~", "**", "C(g)", "I(", "C("]), max_size=7))
def test_any_formula_gives_a_matrix_or_one_of_our_errors(tokens):
    with suppress(DataError, FormulaError):
        design = build(f"y ~ x {' '.join(tokens)} | a", FRAME)
        assert np.isfinite(design.sample.x).all()
        assert design.sample.x.shape == (N, len(design.encoder.columns))
