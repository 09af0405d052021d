"""A rule's SQL, run in two databases, against the answers of `recommend`."""

import sqlite3
from contextlib import closing
from itertools import product

import duckdb
import numpy as np
import pandas as pd
import pytest
import sqlglot

from itrstats.models.nodes import Leaf, Split
from itrstats.rules.conditions import Condition
from itrstats.rules.short import ShortRule
from itrstats.rules.sql import tree_sql

pytestmark = pytest.mark.filterwarnings("ignore:.*which the study did not")
NAN, INF = float("nan"), float("inf")
ODD = ["O'Neil\\", "x'); DROP TABLE t; --", 'a "b" \\n', "two\nlines", "100% é"]


def stump(condition, choices=("no", "yes")):
    return ShortRule(Split(condition, Leaf(1, np.ones(1)), Leaf(0, np.ones(1))), "arm", choices)


def around(cut, kind):
    at = kind(cut)
    near = [np.nextafter(at, kind(-INF)), at, np.nextafter(at, kind(INF)), kind(np.float32(cut))]
    return np.array([*near, -INF, INF, NAN], kind)


def cases():
    """A column's type in SQL, its values, and a question about it."""
    for cut in (6.4, 6.1, -0.3, 0.0, 50.0, 1e-7, 0.123456789012345, 123456789.0):
        yield "DOUBLE PRECISION", around(cut, np.float64), {"cut": cut}
        yield "FLOAT4", around(cut, np.float32), {"cut": cut}
    yield "INTEGER", [2, 3, 4], {"cut": 3.0}
    yield "DECIMAL(4, 1)", [6.3, 6.4, 6.5], {"cut": 6.4}
    yield "BOOLEAN", [True, False], {"levels": (False,), "others": (True,)}
    yield "INTEGER", [1, 2, 9], {"levels": (1,), "others": (2,)}
    doses = [0.1, 0.2, 0.3, NAN]
    yield "DOUBLE PRECISION", doses, {"levels": (0.1,), "others": (0.2,)}
    yield "FLOAT4", np.array(doses, np.float32), {"levels": (0.1,), "others": (0.2,)}
    labels = ["north", "Süd", "west", "unseen", "", "  "]
    yield "TEXT", labels, {"levels": ("north", "Süd"), "others": ("west",)}
    yield "TEXT", labels, {"others": ("",)}
    yield "DOUBLE PRECISION", [-1.0, 0.0, 1.0, INF, NAN], {"others": (0.0,)}
    yield "BOOLEAN", [True, False], {"others": (False,)}


def conditions(asked):
    sides = (True,) if asked.keys() == {"others"} else (False, True)
    return [Condition("v", missing=side, **asked) for side in sides]


@pytest.fixture(params=["sqlite", "duckdb"])
def database(request):
    connect = {"sqlite": sqlite3.connect, "duckdb": duckdb.connect}[request.param]
    with closing(connect(":memory:")) as base:
        yield request.param, base


def check(database, rule, kind, values, dialects):
    """The values, and then a NULL."""
    base, name = database[1], rule.columns[0]
    expected = [*rule.recommend(pd.DataFrame({name: values}))]
    expected += [*rule.recommend(pd.DataFrame({name: [None]}))]
    base.execute("DROP TABLE IF EXISTS t")
    base.execute('CREATE TABLE t (place INTEGER, "{}" {})'.format(name.replace('"', '""'), kind))
    for place, value in enumerate([*np.asarray(values).tolist(), None]):
        # DuckDB takes a parameter that is NaN for NULL.
        stored = "nan" if value != value and database[0] == "duckdb" else value
        base.execute("INSERT INTO t VALUES (?, ?)", (place, stored))
    for dialect in dialects:
        query = f"SELECT {tree_sql(rule, dialect)} FROM t ORDER BY place"
        assert [arm for (arm,) in base.execute(query).fetchall()] == expected, query


def test_each_type_of_column_is_answered_alike(database):
    for kind, values, asked in cases():
        for condition in conditions(asked):
            check(database, stump(condition), kind, values, (None, database[0]))


@pytest.mark.parametrize("choices", [(False, True), (0, 1), (0.1, 2.5), tuple(ODD[:2])])
def test_a_treatment_keeps_its_value(database, choices):
    check(database, stump(Condition("v", 0.0), choices), "INTEGER", [0, 1], database[:1])


def test_a_fitted_tree_is_answered_alike(database, fitted):
    new = pd.DataFrame(
        product([-2.0, 0.1, 2.0, NAN], [0.0], ["north", "west", "east", "", None]),
        columns=["x1", "x2", "area"],
    )
    base = database[1]
    base.execute("CREATE TABLE t (x1 DOUBLE, x2 DOUBLE, area TEXT)")
    base.executemany("INSERT INTO t VALUES (?, ?, ?)", new.replace({NAN: None}).values.tolist())
    for rule in (fitted.simple_rule(), fitted.simple_rule(cost=50)):
        found = base.execute(f"SELECT {rule.to_sql()} FROM t").fetchall()
        assert [arm for (arm,) in found] == rule.recommend(new).tolist()


NAMES = ["order", "User", "current_date", "rank", "blood pressure", 'we"ird`; --\\', "2nd", "größe"]


@pytest.mark.parametrize("name", NAMES)
def test_a_name_that_needs_quotes_needs_a_dialect(database, name):
    rule = stump(Condition(name, 0.0))
    with pytest.raises(ValueError, match="dialect="):
        tree_sql(rule, None)
    check(database, rule, "INTEGER", [0, 1], database[:1])


@pytest.mark.parametrize("name", ["age", "BMI", "x_1", "type", "status", "time", "level", "size"])
def test_a_plain_name_stands_bare(name):
    assert f"WHEN {name} <= 3 THEN" in tree_sql(stump(Condition(name, 3.0)), None)


def test_every_keyword_of_duckdb_is_refused_or_works():
    with closing(duckdb.connect()) as base:
        for (word,) in base.execute("SELECT keyword_name FROM duckdb_keywords()").fetchall():
            try:
                written = tree_sql(stump(Condition(word, 3.0, missing=True)), None)
            except ValueError:
                continue
            found = base.execute(f'SELECT {written} FROM (SELECT 7 AS "{word}")').fetchall()
            assert found == [("no",)]


@pytest.mark.parametrize("label", ODD[:-1])
def test_a_label_that_needs_escapes_needs_a_dialect(database, label):
    rule = stump(Condition("v", None, (label,), True, tuple(ODD)))
    with pytest.raises(ValueError, match="dialect="):
        tree_sql(rule, None)
    check(database, rule, "TEXT", ODD, database[:1])


def test_a_dialect_knows_tabs_and_line_ends_for_blanks(database):
    rule = stump(Condition("v", None, ("a",), True, ("b",)))
    check(database, rule, "TEXT", ["a", "b", "\t", " \r\n"], database[:1])


def test_labels_that_differ_in_case_stay_apart(database):
    rule = stump(Condition("v", None, ("Aa",), False, ("AA", "aa")))
    with pytest.raises(ValueError, match=r"'Aa' and 'AA' as equal.*dialect="):
        tree_sql(rule, None)
    check(database, rule, "TEXT COLLATE NOCASE", ["AA", "Aa", "aa"], database[:1])


def test_sqlite_does_not_take_an_absent_column_for_text():
    written = tree_sql(stump(Condition("order", 0.0)), "sqlite")
    with closing(sqlite3.connect(":memory:")) as base, pytest.raises(sqlite3.OperationalError):
        base.execute(f"SELECT {written}")


@pytest.mark.parametrize("dialect", ["mysql", "postgres", "spark", "bigquery", "snowflake", "tsql"])
def test_other_dialects_keep_names_and_labels_apart(dialect):
    rule = stump(Condition("order", None, tuple(ODD), True, ("west",)))
    parsed = sqlglot.parse_one(tree_sql(rule, dialect), read=dialect)
    assert {column.name for column in parsed.find_all(sqlglot.exp.Column)} == {"order"}
    assert [label.name for label in parsed.find(sqlglot.exp.In).expressions] == ODD


@pytest.mark.parametrize(("label", "dialect"), [("a\0", "sqlite"), ("${env:HOME}", "spark")])
def test_text_that_a_database_would_change_is_refused(label, dialect):
    with pytest.raises(ValueError, match="cannot hold"):
        tree_sql(stump(Condition("v", None, (label,))), dialect)


def test_an_unknown_dialect_is_refused():
    with pytest.raises(ValueError, match=r"'access' is not known.*'mariadb'"):
        tree_sql(stump(Condition("v", 0.0)), "access")
