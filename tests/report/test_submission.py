"""What a journal asks of a report: units, exclusions, the protocol's subgroups and their merit."""

import io
import re

import numpy as np
import pandas as pd
import pytest

import itrstats as itr
from itrstats.answers.diagnostics.characteristics import exclusions
from itrstats.answers.subgroups.credibility import exploratory, prespecified
from itrstats.fitted.display import DisplayNames
from itrstats.report.words import Words, rounded
from tests.report.test_report import by_section, reloaded, undrawn, words  # noqa: F401

QUICK = {"members": ["constant", "linear"]}
LABELS = {
    "dead": "death",
    "Lev": "levamisole",
    "Obs": "observation",
    "rx": "<b>therapy</b>",
    "yrs": "Age (years)",
    "gndr": "Sex",
    ("gndr", 1): "Male",
}
PROTOCOL = {"Older": "yrs >= 60", "By sex": "gndr"}


def written(res, **options):
    res.report(file := io.StringIO(), **options)
    return file.getvalue()


@pytest.fixture(scope="module")
def study():
    rng, n = np.random.default_rng(3), 900
    data = pd.DataFrame(
        {
            "rx": rng.choice(["Obs", "Lev"], n),
            "yrs": rng.uniform(40, 80, n),
            "gndr": rng.integers(2, size=n),
            "mrkr": rng.normal(size=n),
            "time": rng.exponential(2000, n),
            "status": rng.random(n) < 0.9,
            "site": rng.integers(6, size=n),
        }
    )
    gain = (data.rx == "Lev") * (0.3 * data.gndr + 0.3 * (data.mrkr > 0))
    data["dead"] = 1.0 * (rng.random(n) < 0.75 - gain)
    for name, count in (("rx", 4), ("yrs", 17), ("dead", 11)):
        data.loc[rng.choice(n, count, replace=False), name] = np.nan
    return data


@pytest.fixture(scope="module")
def res(study):
    options = {"goal": "minimize", "propensity": 0.5, "reference": "Obs", "missing": "drop"}
    with pytest.warns(itr.DataWarning, match="dropped"):
        return itr.ensemble("dead ~ yrs + gndr + mrkr | rx", study, **options, **QUICK)


@pytest.fixture(scope="module")
def page(res):
    return written(res, subgroups=PROTOCOL, labels=LABELS)


def sentence(formula, data, labels, values, **options):
    fit = itr.ensemble(formula, data.dropna().head(150), members=["constant"], **options)
    row = pd.Series(values, ["estimate", "lower", "upper"])
    return Words(fit._analysis, DisplayNames.of(labels)).comparison("Lev", row, 0.95)


def test_survival_is_longer_or_shorter_in_the_users_unit(study):
    labels, options = LABELS | {"time": "Survival (days)"}, {"horizon": 1825, "reference": "Obs"}
    assert sentence(
        "Surv(time, status) ~ yrs | rx", study, labels, [-20.3, -108, 68], **options
    ) == (
        "With levamisole, mean survival to 1,825 days was 20 days shorter than with observation "
        "(95% CI 108 shorter to 68 longer)"
    )


@pytest.mark.parametrize(
    ("outcome", "label", "said"),
    [
        ("time", "Stay (days)", "mean Stay was 2.0 days higher"),
        ("time", "Pain (0 to 10)", "mean Pain (0 to 10) was 2.0 higher"),
        ("log(time)", "Stay (days)", "mean log(time) was 2.0 higher"),
        ("Surv(time / 7, status)", "Survival (days)", "to time 99 was 2.0 time units longer"),
    ],
)
def test_no_unit_is_invented(study, outcome, label, said):
    options = {"reference": "Obs"} | ({"horizon": 99} if "Surv" in outcome else {})
    assert said in sentence(f"{outcome} ~ yrs | rx", study, {"time": label}, [2, 1, 3], **options)


def test_a_limit_is_never_rounded_to_zero():
    assert rounded([-0.00009, -0.43, 0.43]) == ["0.00", "-0.43", "0.43"]
    assert rounded([50.2, 0.0004, 100.4]) == ["50", "0.0004", "100"]


def test_a_risk_is_in_points_and_the_unadjusted_is_the_crude_one(res, study, page):
    found, risks = by_section(page), study.dropna().groupby("rx")["dead"].mean()
    points = -100 * res.ate()["estimate"].iloc[0]
    assert f"of death was {points:.1f} percentage points lower than" in found["conclusion"]
    beside = re.findall(r"levamisole: [a-z ]+\S+ \(.*?\) (\S+)", found["average"])
    assert beside == [f"{100 * (risks.Lev - risks.Obs):.1f}", f"{risks.Lev / risks.Obs:.2f}"]


def test_exclusions_are_counted_by_arm_even_from_a_file(res, study, page):
    arms = study["rx"].fillna("")
    lines = {
        "In the data": arms.notna(),
        "Left out for missing values": study.isna().any(axis=1),
        "missing Age (years)": study["yrs"].isna(),
        "missing death": study["dead"].isna(),
        "Analysed": study.notna().all(axis=1),
    }
    for name, rows in lines.items():
        counts = " ".join(map(str, rows.groupby(arms).sum()[["Obs", "Lev", ""]]))
        assert f"{name} {counts}" in by_section(page)["participants"]
    pd.testing.assert_frame_equal(exclusions(reloaded(res)._analysis), exclusions(res._analysis))


def test_display_names_reach_every_table_and_plot_and_stay_text(res, page):
    shown = words(page[page.index("<body") : page.index("To repeat the analysis")])
    assert not re.findall(r"\b(?:Lev|Obs|rx|yrs|gndr|dead)\b", shown)
    assert "<b>therapy" not in page and "<b>therapy</b>" in shown
    assert "levamisole" not in res.summary().as_text()


def test_the_protocol_is_marked_and_each_claim_has_its_facts(res, page):
    said = by_section(page)["heterogeneity"]
    planned, rest = said.split("Exploratory subgroups", 1)
    assert "60 or more" in planned and "Male" in planned and "mrkr" not in planned
    assert "By sex Prespecified Yes" in rest and "mrkr Prespecified No" in rest
    assert "2 prespecified and 3 in the exploratory" in rest and "only the authors" in rest
    for scale in ("difference", "risk_ratio"):
        plain = res.subgroups(PROTOCOL, scale=scale).groupby("variable")["interaction"].first()
        tests = prespecified(res._analysis, PROTOCOL).tests.query("scale == @scale")
        holm = [2 * plain.min(), max(2 * plain.min(), plain.max())]
        np.testing.assert_allclose(tests["adjusted"].sort_values(), np.minimum(holm, 1))
    shrunken = res.subgroups(PROTOCOL, shrink=True).loc[("By sex", "1"), "estimate"]
    assert re.search(rf"Male \S+ \(.*?\) {100 * shrunken:.1f} ", rest)


def test_a_variable_of_whole_strata_is_compared_between_them(study):
    data = study.dropna().assign(north=lambda d: d.site < 3)
    fit = itr.ensemble("dead ~ gndr | rx", data, strata="site", reference="Obs", **QUICK)
    found = prespecified(fit._analysis, ["north", "gndr", "yrs"]).divisions
    assert [(one.between, one.cut) for one in found.values()] == [
        (True, None),
        (False, None),
        (False, "quantiles"),
    ]


def test_a_file_without_rows_keeps_its_claims_and_refuses_a_protocol(res, undrawn):  # noqa: F811
    loaded = reloaded(res)
    assert exploratory(loaded._analysis).claims == exploratory(res._analysis).claims != []
    found = by_section(written(loaded, labels=LABELS))
    assert "levamisole" in found["average"] and "not those of labels=" in found["conclusion"]
    with pytest.raises(itr.DataError, match="data=True"):
        written(loaded, subgroups="gndr")


def test_a_slip_in_the_options_is_refused(res):
    with pytest.raises(ValueError, match="gndr"):
        written(res, subgroups=["gnder"])
    with pytest.raises(TypeError, match="labels must be a dict"):
        written(res, labels=["Age"])
