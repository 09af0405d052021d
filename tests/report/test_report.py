"""What the HTML report says, for every kind of results."""

import html
import io
import os
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

import itrstats as itr
from itrstats.documents.document import Prose, Tabular
from itrstats.fitted.provenance import provenance
from itrstats.report import subgroups
from itrstats.report.page import SECTIONS
from itrstats.report.references import WORKS

SAVED = Path(__file__).parents[1] / "storage" / "saved"


def report(res):
    file = io.BytesIO()
    res.report(file)
    return file.getvalue().decode()


def words(markup):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", markup)).replace("\u2212", "-").split())


def by_section(markup):
    found = dict(re.findall(r'<section id="(\w+)"><h2>.*?</h2>(.*?)</section>', markup, re.S))
    optional = {"outcomes", "sensitivity"}
    assert list(found) == [key for key in SECTIONS if key in found or key not in optional]
    assert all(map(words, found.values()))
    return {key: words(body) for key, body in found.items()}


def reloaded(res):
    file = io.BytesIO()
    res.save(file)
    return itr.load(io.BytesIO(file.getvalue()))


@pytest.fixture
def undrawn(monkeypatch):
    """Each figure is built, but not laid out and written, which is the slow part."""
    figures = []

    def keep(figure, file, **_):
        figures.append(figure)
        file.write('<svg viewBox="0 0 1 1"></svg>')

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", keep)
    return figures


def forest_of(figures):
    axes = (figure.axes[0] for figure in figures)
    return next(ax for ax in axes if "All" in [one.get_text() for one in ax.get_yticklabels()])


def check(res, missing=(), saved=True):
    """The report says what the summary says, even if the rule was saved without its rows."""
    found = by_section(report(reloaded(res) if saved else res))
    for block in res.summary()._document.passages:
        if isinstance(block, Prose) and block.title == "Conclusion":
            assert " ".join(block.paragraphs) in found["conclusion"]
        elif isinstance(block, Tabular) and block.title.startswith(("Average", "Mean outcome")):
            text = found["average" if block.title.startswith("Average") else "rule"]
            assert all(f"{r[0]} {r[1]} {r[3]} to {r[4]}" in text for r in block.rows)
    assert {key for key, text in found.items() if "not available" in text} == set(missing)
    cited = re.findall(r"\(([A-Z][^()]* \d{4})[,)]", found["methods"].split("The fitted models")[0])
    assert cited and all(WORKS[short] in found["methods"] for short in cited)
    return found


def test_two_arms(two_arms, trial, undrawn):
    found = check(two_arms)
    assert by_section(report(two_arms)) == found
    treated = trial["a"].sum()
    assert f"Analysed {len(trial) - treated} {treated}" in found["participants"]
    assert f"a = 1 for {two_arms.recommend().sum()} " in found["rule"]
    assert "sensitivity" not in found
    assert 'itr.fit("y ~ x1 + x2 + x3 | a", data, propensity=0.5)' in found["methods"]
    assert f"numpy {np.__version__}" in found["methods"]
    assert plt.get_fignums() == []


@pytest.mark.slow
def test_no_mark_stands_for_one_row_of_a_dose(dosed, trial, undrawn):
    assert check(dosed) == check(dosed, saved=False)
    lines = [line for figure in undrawn for ax in figure.axes for line in ax.lines]
    marked = [len(line.get_xdata()) for line in lines if line.get_marker() != "None"]
    assert marked and max(marked) < 20


def test_no_overlap(separated, undrawn):
    found = check(separated, ["average", "heterogeneity", "band", "rule", "sensitivity"])
    assert "no overlap" in found["band"]


@pytest.fixture(scope="module")
def small(trial):
    rng, data = np.random.default_rng(5), trial.head(200)
    return data.assign(
        time=rng.exponential(2, 200),
        cause=rng.choice(3, 200, p=[0.2, 0.5, 0.3]),
        count=rng.poisson(2, 200),
        took=data["a"] * (rng.random(200) < 0.8),
    )


@pytest.mark.parametrize(
    ("formula", "options", "said"),
    [
        ("Surv(time, cause) ~ x1 | a", {"horizon": 2, "event": 1}, "cause-specific hazard ratio"),
        ("count ~ x1 | a", {"exposure": "mg"}, "Rate ratio"),
        ("y ~ x1 | took", {"instrument": "a"}, "intention to treat"),
        ("event ~ x1 | arm", {}, "Risk ratio"),
    ],
)
@pytest.mark.slow
def test_other_outcomes_and_designs(small, formula, options, said, undrawn):
    res = itr.spas(formula, small.assign(mg=small["mg"] + 1), **options)
    assert said in check(res)["average"]


@pytest.mark.slow
def test_events_are_counted_and_ratios_are_labelled_as_quotients(small, undrawn):
    res = itr.spas("Surv(time, cause > 0) ~ x1 | arm", small, horizon=2)
    found = by_section(report(res))
    early = small["cause"][small["time"] <= 2]
    assert f"{(early == 0).sum()} of 200 rows were censored" in found["participants"]
    assert f"and {(early > 0).sum()} had the event" in found["participants"]
    for label, ratio in res.ate("hazard_ratio")["estimate"].items():
        assert f"{label.replace(' - ', ' / ')} {ratio:#.4g}" in found["average"]
    assert "comparisons are covered together" in found["band"]


def test_stages(undrawn):
    res = itr.load(SAVED / "staged-rows-v1.itr")
    found = check(res, ["methods"], saved=False)
    assert all("Stage 1" in text and "Stage 2" in text for text in found.values())


def test_a_curve(undrawn):
    data = itr.simulate.sun_missing(500, seed=1).data
    res = itr.mrkee("y ~ z", data, selection=["u"], outcome=["z + u"])
    found = check(res, ["overlap", "heterogeneity", "rule", "sensitivity"])
    shares = res.band().regions.groupby("verdict")["share"].sum()
    assert f"above it for {shares['above']:.0%}" in found["conclusion"]


def test_a_rule_of_format_version_1_says_what_it_lacks(undrawn):
    lacking = set(SECTIONS) - {"conclusion", "outcomes", "band"}
    found = check(itr.load(SAVED / "strl-v1.itr"), lacking, saved=False)
    assert "holds neither this answer nor the study's rows" in found["overlap"]
    assert "Fitted with itrstats 0.1.0" in found["methods"]


def test_a_large_dask_frame_is_counted_whole(later_trial, undrawn):
    import dask
    import dask.dataframe as dd

    with dask.config.set({"itrstats.rows": 1000, "scheduler": "synchronous"}):
        data = dd.from_pandas(later_trial, npartitions=2)
        found = check(itr.spas("y ~ x1 | a", data, propensity=0.5), saved=False)
    assert "Analysed 1,500" in found["participants"] and "random sample" in found["methods"]
    assert f"1 ({later_trial['a'].sum()})" in found["participants"]
    assert f"{later_trial['a'].sum()}" in [one.get_text() for one in forest_of(undrawn).texts]


def test_rows_are_accounted_for_and_none_is_shown(small, undrawn):
    weights = [0.0] * 3 + [1.2345] * 197
    data = small.assign(x1=small["x1"].mask(np.arange(200) >= 193), rare=np.arange(200) == 9)
    data.index = [f"patient-{k}" for k in range(200)]
    with pytest.warns(itr.DataWarning):
        res = itr.spas(
            "y ~ x1 + rare | a",
            data,
            weights=weights,
            cluster=list(data.index),
            propensity=LogisticRegression(C=2.0),
            seed=3,
            n_jobs=1,
        )
    markup = report(res)
    found = by_section(markup)
    assert "data 200 Left out for missing values 7 missing x1 7" in found["participants"]
    assert "below 3 Analysed 190" in found["participants"]
    assert "patient-" not in markup and "1.2345" not in markup
    assert provenance(res._analysis.cache).call.split()[-6:] == [
        'method="spas",',
        "propensity=LogisticRegression(C=2.0),",
        "weights=<list>,",
        "cluster=<list>,",
        "seed=3,",
        ")",
    ]
    forest = forest_of(undrawn)
    single = [one.get_text().strip() for one in forest.get_yticklabels()].index("True")
    (points,) = (line for line in forest.lines if line.get_gid() == "estimate")
    assert np.isnan(points.get_xdata()[single])


def test_a_text_file_of_any_encoding_gets_the_same_page(marked_up, tmp_path, undrawn):
    with open(tmp_path / "latin.html", "w", encoding="latin-1") as file:
        marked_up[0].report(file)
    marked_up[0].report(tmp_path / "named.html")
    latin, named = ((tmp_path / f"{name}.html").read_text("utf-8") for name in ("latin", "named"))
    assert "治療" in named and html.unescape(latin) == html.unescape(named)


@pytest.mark.parametrize("step", [(subgroups, "plot_forest"), (os, "fsync")])
def test_a_failure_leaves_the_old_file(marked_up, tmp_path, monkeypatch, step, undrawn):
    def fail(*_, **__):
        raise OSError("No space left")

    path = tmp_path / "analysis.html"
    path.write_text("old")
    monkeypatch.setattr(*step, fail)
    with pytest.raises(OSError, match="No space"):
        marked_up[0].report(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_a_wrong_target_is_refused_with_the_fix(marked_up, tmp_path):
    with pytest.raises(TypeError, match="file's name or a file object"):
        marked_up[0].report(None)
    with pytest.raises(FileNotFoundError, match="no folder"):
        marked_up[0].report(tmp_path / "absent" / "analysis.html")
    with pytest.raises(IsADirectoryError, match="name of a file"):
        marked_up[0].report(tmp_path)
    with open(__file__) as file, pytest.raises(ValueError, match="'wb'"):
        marked_up[0].report(file)


def test_a_header_keeps_the_case_of_the_users_labels(trial, undrawn):
    data = trial.assign(tx=trial["a"].map({0: "sk", 1: "tPA"}), event=trial["x1"] + trial["x3"] > 0)
    res = itr.ensemble("event ~ x1 | tx", data, members=["constant"], goal="minimize")
    found = by_section(report(res))
    assert "tx = sk tx = tPA" in found["participants"] and "sk tPA" in found["heterogeneity"]


def test_a_risk_that_tells_nobody_apart_has_no_quarters(trial):
    res = itr.ensemble("event ~ x1 | a", trial, members=["constant"], goal="minimize")
    assert len(res.subgroups("risk")) == 1 and "quarter" not in res.summary().as_text()
