"""A scorecard in two databases, in a browser and in a figure, against `recommend`."""

import io
import json
import os
import runpy
import sqlite3
from contextlib import closing
from dataclasses import replace
from itertools import product
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt

from itrstats.answers.decisions.forms import ValuedRule
from itrstats.answers.scorecard.card_plot import plot_card
from itrstats.formula.expressions import Expression, Memory
from itrstats.outcomes.binary import Binary
from itrstats.report.calculator import write_calculator
from itrstats.rules.card import Card, CardRow, Item
from itrstats.rules.card_sql import card_sql
from itrstats.rules.conditions import Condition
from itrstats.scores.estimates import Estimates

pytestmark = pytest.mark.filterwarnings("ignore:.*which the study did not")
BROWSER = runpy.run_path(str(Path(__file__).parents[1] / "report" / "browser.py"))
NAME = "<i>\"age\"</i> 'x'"
LEVELS = (
    "</script><script>document.title='run'</script>",
    'O\'Neil "b" &amp;',
    "😀 治療" + "W" * 60,
)
ARMS = ("usual", "<b>$new$</b>", "it's 💊", "third")
CUTS = (-0.3, 6.4, 1500.0)
NUMBERS = [
    *(np.nextafter(cut, side).item() for cut in CUTS for side in (-np.inf, cut, np.inf)),
    float(np.float32(6.4)),
    np.nan,
]
PEOPLE = pd.DataFrame(
    product(NUMBERS, [*LEVELS, "unseen", None], [1.0, np.nan]), columns=[NAME, "site", "test"]
)


def made(arms):
    """Its few points put many people on a needed total, or in a tie between arms."""
    rng = np.random.default_rng(arms)

    def item(name, blank, tests, **more):
        points = tuple(map(tuple, rng.integers(-2, 3, (len(tests) + 2, arms)).tolist()))
        return Item(Condition(name, missing=True, others=(blank,)), tuple(tests), points, **more)

    items = (
        item(NAME, 0.0, [Condition(NAME, cut) for cut in CUTS], span=(-5.0, 2000.0)),
        item("site", "", [Condition("site", None, (one,), others=LEVELS) for one in LEVELS[:2]]),
        item("test", 0.0, [], had_gaps=False),
    )
    bands = tuple(
        (CardRow(-6, -1, -0.012, -0.03, 0.006, 0.4), CardRow(0, 6, 0.05 + k / 100, 0.02, 0.1, 0.6))
        for k in range(arms)
    )
    outcome = Binary(Expression("y", ("y",)), Memory())
    return Card(items, "arm", ARMS[: arms + 1], (1, 2, 1)[:arms], bands, outcome)


def valued(card):
    return ValuedRule(
        card, Estimates(np.array([0.03, 0.004]), np.eye(2) / 1e4, 1e9), ("gain", "loss")
    )


@pytest.mark.parametrize("dialect", ["sqlite", "duckdb"])
def test_a_database_gives_the_arms_of_recommend(dialect):
    gaps = [(None, "", None), (6.4, "  ", 0.0), (None, "\t", -1.0)]
    people = pd.concat([PEOPLE.astype(object), pd.DataFrame(gaps, None, PEOPLE.columns, object)])
    # DuckDB takes a parameter that is NaN for NULL.
    nan = "nan" if dialect == "duckdb" else None
    rows = [
        (place, nan if a != a else a, site if site == site else None, nan if b != b else b)
        for place, (a, site, b) in enumerate(people.to_numpy().tolist())
    ]
    with closing({"sqlite": sqlite3, "duckdb": duckdb}[dialect].connect(":memory:")) as base:
        quoted = NAME.replace('"', '""')
        base.execute(f'CREATE TABLE t (place INTEGER, "{quoted}" DOUBLE, site TEXT, test DOUBLE)')
        base.executemany("INSERT INTO t VALUES (?, ?, ?, ?)", rows)
        for card in map(made, (1, 2, 3)):
            assert set(card.recommend(people)) == set(card.choices)
            for own in (card, replace(card, items=())):
                found = base.execute(f"SELECT {card_sql(own, dialect)} FROM t ORDER BY place")
                assert [arm for (arm,) in found.fetchall()] == own.recommend(people).tolist()


@pytest.mark.filterwarnings("ignore:Glyph")
def test_the_figure_has_the_points_and_the_effects():
    card = made(2)
    figure = plot_card(card, None)
    figure.canvas.draw()
    plt.close(figure)
    points, effects = (
        [line.get_xydata() for line in ax.lines if line.get_gid() == gid]
        for ax, gid in zip(figure.axes, ("points", "estimate"), strict=True)
    )
    assert [one[:, 0].tolist() for one in points] == [
        [line[arm] for item in card.items for line in item.points] for arm in (0, 1)
    ]
    assert np.allclose([one[:, 1] for one in effects], [[-1.2, 5], [-1.2, 6]])
    assert figure.axes[1].get_ylabel() == "Effect on y (percentage points)"


def test_a_page_is_replaced_only_when_whole(tmp_path):
    path, file = tmp_path / "card.html", io.BytesIO()
    for target in (path, file):
        write_calculator(target, valued(made(1)), None)
    with pytest.raises(TypeError, match="labels must be a dict"):
        write_calculator(path, valued(made(2)), ["age"])
    assert path.read_bytes() == file.getvalue()


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    if not BROWSER["find"]() and not os.environ.get("ITRSTATS_REQUIRE_BROWSER"):
        pytest.skip("needs Chromium or Google Chrome on the PATH: run scripts/install-browser")
    with BROWSER["Browser"](tmp_path_factory.mktemp("profile")) as opened:
        yield opened


#: Fills in the fields, where null is "not known", and reads what can then be seen.
ENTER = """.map(person => {
    document.querySelectorAll('.field').forEach((field, place) => {
        const [entry, unknown] = field.querySelectorAll('input, select'), value = person[place];
        if (unknown.checked !== (value === null)) unknown.click();
        if (value === null) return;
        if (entry.options) [...entry.options].find(one => one.text === value).selected = true;
        else entry.value = value;
        entry.dispatchEvent(new Event('input', {bubbles: true}));
    });
    const seen = selector => [...document.querySelectorAll(selector)]
        .filter(one => one.getClientRects().length).map(one => one.textContent);
    return {arm: seen('[data-choice] b'), totals: seen('.total'), points: seen('[data-line]'),
        effects: seen('p[data-band]'), notes: seen('form .missing')};
})"""


def opened(browser, folder, card, labels=None):
    write_calculator(folder / "card.html", valued(card), labels)
    browser.open(folder / "card.html", 320)
    return lambda *people: browser.evaluate(json.dumps(people) + ENTER)


def whole(shown):
    return int(shown.replace("\N{MINUS SIGN}", "-"))


@pytest.mark.parametrize("arms", [1, 3])
def test_the_page_gives_the_points_and_the_arms_of_recommend(browser, tmp_path, arms):
    card = made(arms)
    typed = [
        (
            repr(number) if number == number else None,
            None if pd.isna(site) else site if site in LEVELS else "Something else",
            "Recorded" if test == test else None,
        )
        for number, site, test in PEOPLE.to_numpy().tolist()
    ]
    found = opened(browser, tmp_path, card)(*typed)
    assert [one["arm"] for one in found] == [[arm] for arm in card.recommend(PEOPLE)]
    for one, totals in zip(found, card.totals(PEOPLE).tolist(), strict=True):
        assert list(map(whole, one["totals"])) == totals
        assert ["is \N{MINUS SIGN}1.2 " in said for said in one["effects"]] == [
            t < 0 for t in totals
        ]
        if arms == 1:
            assert [sum(whole(own.split()[0]) for own in one["points"])] == totals
    assert browser.evaluate("document.querySelectorAll('script, i, b b, table b').length") == 1
    assert browser.evaluate("document.querySelector('label').textContent") == NAME
    assert browser.evaluate("document.documentElement.scrollWidth") == 320
    asked = {one["request"]["url"] for one in browser.seen("Network.requestWillBeSent")}
    assert asked - {"data:,"} == {(tmp_path / "card.html").as_uri()}
    assert browser.seen("Log.entryAdded") == browser.seen("Runtime.exceptionThrown") == []


def test_nothing_is_recommended_until_every_field_is_read(browser, tmp_path):
    enter = opened(browser, tmp_path, made(1))
    assert "recommends" not in browser.evaluate("document.body.innerText")
    for number in ("", " ", "6 4", "6.4 mg", "1,500", "1.500,2", "0x10", "Infinity", "1e999", "-"):
        good, bad = enter(("7", LEVELS[0], "Recorded"), (number, LEVELS[0], "Recorded"))
        assert (len(good["arm"]), bad["arm"], bad["totals"], bad["effects"]) == (1, [], [], [])
        assert len(bad["notes"]) == bool(number.strip())
    assert enter(("7", "", "Recorded"))[0]["arm"] == []
    alike = {"6,4": "6.4", " 6,41": "6.41", "\N{MINUS SIGN}0,300": "-0.3", "1,5010": "1.501"}
    for pair in alike.items():
        comma, point = enter(*((number, LEVELS[0], "Recorded") for number in pair))
        assert comma == point and comma["arm"]
    browser.evaluate("document.querySelector('button').click()")
    assert "recommends" not in browser.evaluate("document.body.innerText")


def test_the_page_says_what_lies_outside_the_study(browser, tmp_path):
    inside = [(number, LEVELS[2], "Recorded") for number in ("-5", "2000", None)]
    outside = [(number, LEVELS[2], "Recorded") for number in ("-5.1", "2001")]
    outside += [("1", "Something else", "Recorded"), ("1", LEVELS[0], None)]
    found = opened(browser, tmp_path, made(1))(*inside, *outside)
    flags = [sum("outside the study" in note for note in one["notes"]) for one in found]
    assert flags == [0, 0, 0, 2, 2, 2, 2]


def test_the_page_has_the_labels_the_units_and_the_loss(browser, tmp_path):
    labels = {"y": "recovery", NAME: "Age (years)", ("site", LEVELS[0]): "North", ARMS[1]: "New"}
    opened(browser, tmp_path, replace(made(1), limits="a cost of 0.01"), labels)(
        ("1", "North", None)
    )
    said = browser.evaluate("document.body.innerText")
    for words in ("probability of recovery", "Age (years)", "of New against", "a cost of 0.01"):
        assert words in said
    assert "loses 0.4 percentage points (95% CI \N{MINUS SIGN}1.6 to 2.4)" in said
    assert LEVELS[0] not in said and "runs no script" not in said


def test_a_card_that_asks_nothing_gives_its_one_arm(browser, tmp_path):
    assert opened(browser, tmp_path, replace(made(1), items=()))(())[0]["arm"] == [ARMS[0]]
