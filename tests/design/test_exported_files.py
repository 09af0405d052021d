"""Files as spreadsheets and other programs write them: the message's advice must work."""

import io

import numpy as np
import pandas as pd
import pytest

import itrstats as itr
from itrstats.design import build_design

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"y": RNG.normal(size=60), "x": RNG.normal(size=60), "a": [0, 1] * 30}).round(3)


def read(text, formula="y ~ x | a", **options):
    return build_design(formula, pd.read_csv(io.StringIO(text), **options), namespace={})


@pytest.mark.filterwarnings("ignore:.*dropped")
@pytest.mark.parametrize(
    ("text", "advice", "options", "rows"),
    [
        (DATA.to_csv(index=False, sep=";"), "sep=", {"sep": ";"}, 60),
        ("Trial report,,\n" + DATA.to_csv(index=False), "skiprows=", {"skiprows": 1}, 60),
        (
            DATA.assign(x=DATA.x.shift()).to_csv(index=False, na_rep=" "),
            "skipinitialspace=True",
            {"skipinitialspace": True},
            59,
        ),
    ],
    ids=["semicolons", "title", "spss"],
)
def test_the_option_that_the_error_names_reads_the_file(text, advice, options, rows):
    with pytest.raises((itr.DataError, itr.FormulaError), match=advice):
        read(text)
    assert len(read(text, **options).sample) == rows


@pytest.mark.parametrize("typed", ["\u22121.47", "(1.47)", "1.47-", "\uff11\uff0e\uff14"])
def test_a_number_that_pandas_cannot_parse_is_not_called_missing(typed):
    with pytest.raises(itr.DataError, match="Rewrite those as plain numbers"):
        read(DATA.to_csv(index=False) + f"0.5,{typed},1\n")


@pytest.mark.parametrize("typed", ["east.", "<b>east</b>&nbsp;", "**east**", "\x1b[31meast\x1b[0m"])
def test_a_label_with_stray_marks_is_refused(typed):
    sites = ["east", "east", "A+", "A-"] * 15
    assert read(DATA.assign(g=sites).to_csv(index=False), "y ~ g | a").notes == ()
    with pytest.raises(itr.DataError, match="punctuation or markup"):
        read(DATA.assign(g=[typed, *sites[1:]]).to_csv(index=False), "y ~ g | a")
