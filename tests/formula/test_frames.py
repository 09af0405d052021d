import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import itrstats as itr
from itrstats.design.new_rows import encode_rows
from itrstats.errors import DataError, DataWarning, FormulaError

FORMULA = "y ~ x + k + g | a"
N = 120


@pytest.fixture
def clean():
    rng = np.random.default_rng(3)
    x, a = rng.normal(size=N).round(2), rng.choice(["drug", "placebo"], N)
    return pd.DataFrame(
        {
            "y": (x * (a == "drug") + rng.normal(size=N)).round(3),
            "x": x,
            "k": rng.integers(1, 5, N),
            "g": rng.choice(["east", "north", "west"], N),
            "a": a,
        }
    )


def assert_same(design, expected):
    for part in ("outcome", "x", "assigned", "weights"):
        assert_array_equal(getattr(design.sample, part), getattr(expected.sample, part))
    assert design.arms == expected.arms
    assert design.encoder.columns == expected.encoder.columns


def through_stata(frame):
    file = io.BytesIO()
    frame.astype({"g": "category"}).to_stata(file, write_index=False)
    return pd.read_stata(io.BytesIO(file.getvalue()))


def in_arrow(frame):
    pa = pytest.importorskip("pyarrow")
    table = pa.Table.from_pandas(frame.assign(x=[Decimal(str(x)) for x in frame.x]))
    table = table.set_column(3, "g", pa.Array.from_pandas(frame.g.astype("category")))
    return table.to_pandas(types_mapper=pd.ArrowDtype, ignore_metadata=True)


def in_polars(frame):
    pl = pytest.importorskip("polars")
    return pl.DataFrame(frame.to_dict("list")).with_columns(pl.col("g", "a").cast(pl.Categorical))


KEPT_AS = {
    "nullable": lambda d: d.convert_dtypes(),
    "objects": lambda d: d.astype(object),
    "categories": lambda d: d.astype({"g": "category", "a": "category"}),
    "narrow": lambda d: d.astype({"x": "float32", "y": "Float32", "k": "uint8"}),
    "bytes": lambda d: d.assign(g=[g.encode() for g in d.g], a=[a.encode() for a in d.a]),
    "repeated index": lambda d: d.set_axis([7] * N),
    "two-level index": lambda d: d.set_index(["g", "k"], drop=False).iloc[::-1],
    "dict": lambda d: d.to_dict("list"),
    "byte-order mark": lambda d: d.rename(columns={"y": "\ufeffy"}),
    "misread byte-order mark": lambda d: d.rename(columns={"y": 'ï»¿"y"'}),
    "padded name": lambda d: d.rename(columns={"a": " a "}),
    "stata": through_stata,
    "arrow": in_arrow,
    "polars": in_polars,
}


@pytest.mark.parametrize("kind", KEPT_AS)
def test_a_frame_reads_as_the_clean_one(build, clean, kind):
    expected, data = build(FORMULA, clean), KEPT_AS[kind](clean)
    before = data.copy() if isinstance(data, pd.DataFrame) else None
    design = build(FORMULA, data)
    assert_same(design, expected)
    assert_same(encode_rows(expected.roles, data), expected)
    assert_same(encode_rows(design.roles, clean), expected)
    if before is not None:
        pd.testing.assert_frame_equal(data, before)


@pytest.mark.filterwarnings("ignore:data has rows")
@pytest.mark.slow
def test_results_from_an_awkward_frame(clean):
    data = clean.convert_dtypes().astype({"x": "float32"}).set_axis([0, 1] * (N // 2))
    data = data.rename(columns={"y": "\ufeffy"})
    res, expected = itr.fit(FORMULA, data), itr.fit(FORMULA, clean)
    assert_array_equal(res.predict(data), expected.predict())
    assert res.recommend(data).tolist() == expected.recommend().tolist()
    assert res.predict().index.equals(data.index)
    pd.testing.assert_frame_equal(res.value(data), expected.value(clean))
    assert "g[T.north]" in res.params.index and "(x from " in " ".join(str(res.summary()).split())


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_blank_text_and_empty_rows_are_missing(build, clean, dtype):
    data = clean.reindex(range(N + 3))
    data.loc[N] = [1.0, 1.0, 1, " ", "drug"]
    data.loc[N + 1] = [1.0, 1.0, 1, "east", ""]
    with pytest.warns(DataWarning, match="3 of 123 rows were dropped"):
        design = build(FORMULA, data.astype({"g": dtype, "a": dtype}))
    assert_same(design, build(FORMULA, clean))


@pytest.mark.parametrize(
    ("name", "term"),
    [
        ("class", "class"),
        ("wt.kg", "I(wt.kg)"),
        ("body mass", "I(`body mass`)"),
        ("a\u0302ge", "âge"),
        ("a\u0302ge", "I(a\u0302ge)"),
        ("\u00b5g", "I(\u00b5g)"),
        ("1/0", "."),
    ],
)
def test_odd_names(build, clean, name, term):
    design = build(f"y ~ {term} | a", clean[["y", "x", "a"]].rename(columns={"x": name}))
    assert_array_equal(design.sample.x[design.position, 0], clean.x)


@pytest.mark.parametrize("formula", ["y ~ x + v | a", "y ~ x | v", "y ~ . | a"])
@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1,5", "2,5", "3"], "v holds numbers as text.*'1,5'.*decimal=','"),
        ([" 12", " 5", "100"], "v holds numbers as text.*' 12'.*pd.to_numeric"),
        (["0", "1", "."], r"v holds numbers as text.*na_values=\['\.'\]"),
        ([1, 2, "."], r"v holds .*na_values=\['\.'\]"),
        (pd.Categorical([1, 2, "refused"]), "v holds numbers as text.*'refused'"),
        (["A", "B", "."], r"v has the label '\.'"),
        (["A", "B", "A "], "v has the labels 'A' and 'A '"),
        (pd.Categorical(["a", "B", "b"]), "v has the labels 'B' and 'b'"),
        (["2020-01-31", "01/02/2020", "3 Feb 2020"], "v holds dates"),
        ([b"\xe9", b"a", b"b"], "v holds bytes.*encoding="),
    ],
)
def test_ambiguous_columns_are_named(build, clean, formula, values, message):
    data = clean.assign(v=pd.Series(values).take(np.arange(N) % 3).array)
    with pytest.raises(DataError, match=message):
        build(formula, data)


def test_a_formula_can_settle_the_doubt(build, clean):
    data = clean.assign(v=["AA", "Aa", "aa"] * 40, code=["01", "02", "10", "11"] * 30, id=range(N))
    assert build("y ~ C(v, levels=['AA', 'Aa', 'aa']) + C(code) | a", data).sample.x.shape[1] == 5
    assert "id" in build("y ~ . - v - code + id | a", data).encoder.columns
    assert build("y ~ x | k", clean.astype({"k": str})).arms == ("1", "2", "3", "4")


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("no", np.arange(N)[::-1] + 1000, "no, which looks like an identifier"),
        ("Unnamed: 0", np.arange(N), "'. - `Unnamed: 0`'"),
        ("PatientID", np.arange(N) // 2 * 977, "an identifier"),
        ("seen", 20200101 + np.arange(N) % 9, "seen, which looks like a date"),
        ("seen", pd.date_range("2020", periods=3).date.repeat(40), "seen holds dates"),
        ("note", [f"said {i}" for i in range(30)] + ["fine"] * 90, "free text"),
    ],
)
def test_what_a_dot_sweeps_in(build, clean, name, values, message):
    with pytest.raises(DataError, match=message):
        build("y ~ . | a", clean.assign(**{name: values}))


def test_text_where_numbers_are_needed(build, clean):
    data = clean.assign(v=["1.5", "2", "."] * 40)
    for formula in ("v ~ x | a", "y ~ np.log(v) | a", "y ~ x | Dose(v)"):
        with pytest.raises(ValueError, match=r"na_values=\['\.'\]"):
            build(formula, data)


def test_near_labels_elsewhere(build, clean):
    with pytest.raises(DataError, match="Did you mean 'east' for 'East '"):
        build(FORMULA, clean).encoder.transform(clean.assign(g="East "))
    clean.loc[0, "g"] = "East"
    for formula, options in [("y ~ I(g == 'east') | a", {}), ("y ~ x | a", {"cluster": "g"})]:
        with pytest.raises(DataError, match=r"'East'.*only by spaces, case"):
            build(formula, clean, **options)
    for term, label in [("I(g.astype(str) == 'east')", "east"), ("I(g == 'west')", "west")]:
        design = build(f"y ~ {term} | a", clean)
        assert_array_equal(design.sample.x[design.position, 0], clean.g == label)


def test_a_series_is_matched_by_its_index_or_refused(build, clean):
    weights = clean.k * 2.0
    assert_same(build(FORMULA, clean, weights=weights[::-1]), build(FORMULA, clean, weights="k"))
    halves = np.arange(N) % 60
    for data, given, message in [
        (clean, weights.set_axis(halves), "it repeats"),
        (clean.set_axis(halves), weights, "the data repeats"),
        (clean.iloc[10:], weights.iloc[10:].reset_index(drop=True), "it lacks"),
    ]:
        with pytest.raises(DataError, match=message):
            build(FORMULA, data, weights=given)


def test_repeated_names_matter_only_when_used(build, clean):
    data = pd.concat([clean, clean.k], axis=1)
    assert build("y ~ x | a", data).encoder.columns == ("x",)
    with pytest.raises(DataError, match="Several columns are named 'k'"):
        build(FORMULA, data)


@pytest.mark.parametrize(
    ("formula", "method", "message"),
    [
        ("y ~ v0 | Dose(v1, degree=11)", "auto", "powers of the dose"),
        ("y ~ v0 | C(arm)", "auto", "arms in"),
        ("y ~ bs(v0, df=10**9) | a", "auto", "columns in a basis"),
        ("y ~ (. - arm)**2 | a", "auto", "makes too many"),
        ("y ~ bs(v0, df=99):bs(v1, df=99):bs(v2, df=99) | a", "spas", "columns in the formula"),
        ("y ~ . - arm | a", "cate_sdr", "columns for cate_sdr: 700, and the limit is 500"),
    ],
)
def test_limits(clean, formula, method, message):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(N, 700))).add_prefix("v")
    data = data.assign(y=clean.y, a=clean.a, arm=np.arange(N) // 2)
    with pytest.raises((DataError, FormulaError), match=message):
        itr.fit(formula, data, method)
