"""Any text gives a design, a FormulaError or a DataError.

For a longer run: python tests/formula/test_fuzz.py 20000
"""

import random
import sys
import warnings

import numpy as np
import pandas as pd
import pytest

from itrstats.design import build_design
from itrstats.errors import DataError, FormulaError
from itrstats.formula.transforms import PROVIDED
from itrstats.formula.vocabulary import ADVICE, CONSTANTS, FUNCTIONS

N = 40
_rng = np.random.default_rng(3)
FRAME = pd.DataFrame(
    {
        "y": _rng.normal(size=N),
        "a": np.arange(N) % 2,
        "x": _rng.uniform(1, 5, N),
        "k": _rng.integers(4, size=N),
        "g": _rng.choice(list("pqr"), N),
        "f": _rng.random(N) < 0.5,
        "gap": np.where(np.arange(N) % 9, _rng.normal(size=N), np.nan),
        "day": pd.Timestamp("2020") + pd.to_timedelta(_rng.integers(900, size=N), "D"),
        "in.care": _rng.normal(size=N),
    }
)
COLUMNS = [*FRAME.columns[2:], "`in.care`", "day.dt.year"]
VALUES = [*CONSTANTS, "0", "1", "2", "3", "-1", "0.5", "1e308", "'p'", "''", "None", "[]", "Sum"]
CALLS = sorted({*FUNCTIONS, *PROVIDED, "Q", "splines::ns", "np.where", "x.clip", *list(ADVICE)[:2]})
OPTIONS = ["df", "degree", "knots", "levels", "labels", "ref", "raw", "na.rm", "_state"]
OPERATORS = [*"+-*/^:&|<@", "**", "%in%", "%%", "%/%", "==", "&&"]
NOISE = [*"()[]{}`'\"~|!.,=$#\\\n\0 ²é٣", "::", "lambda", " if ", ":=", *OPERATORS]


def expression(draw, depth):
    kind = draw.random() if depth else 0
    if kind < 0.35:
        return draw.choice(COLUMNS if draw.random() < 0.8 else VALUES)
    first, second = expression(draw, depth - 1), expression(draw, depth - 1)
    if kind < 0.6:
        return f"{first} {draw.choice(OPERATORS)} {second}"
    if kind < 0.7:
        return draw.choice(["!{}", "-{}", "({})", "[{}]", "({}, x)", "{{{}: x}}"]).format(first)
    return call(draw, depth)


def call(draw, depth):
    first, second = expression(draw, depth - 1), expression(draw, depth - 1)
    more = draw.choice(["", "", f", {second}", f", {draw.choice(OPTIONS)}={second}"])
    return f"{draw.choice(['I', draw.choice(CALLS)])}({first}{more})"


def terms(draw):
    text = draw.choice(
        [call(draw, 1), call(draw, 1), call(draw, 2), call(draw, 3), expression(draw, 2)]
    )
    while draw.random() < 0.15:
        place = draw.randrange(len(text) + 1)
        text = text[:place] + draw.choice(NOISE) + text[place + draw.randrange(2) :]
    return text


def attempt(seed):
    """Whether the text gave a design."""
    draw = random.Random(seed)
    parts = {"outcome": "y", "covariates": "x", "treatment": "a"}
    role = draw.choice([*parts, "covariates", "covariates", "adjust", "propensity", "baseline"])
    options = {"missing": draw.choice(["drop", "keep"])}
    if role in parts:
        parts[role] = terms(draw)
    else:
        options[role] = draw.choice(["~ ", "~ ", "a ~ ", ""]) + terms(draw)
    formula = "{outcome} ~ {covariates} | {treatment}".format(**parts)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            sample = build_design(formula, FRAME, namespace={}, **options).sample
    except (DataError, FormulaError):
        return False
    except Exception as error:
        raise AssertionError(f"{formula!r} with {options}: {error!r}") from error
    assert all(np.isfinite(part).all() for part in (sample.x, sample.adjust)), (formula, options)
    return True


@pytest.mark.slow
def test_random_text():
    assert 30 < sum(map(attempt, range(300))) < 270


@pytest.mark.parametrize(
    "text",
    [
        "(" * 2000 + "x" + ")" * 2000,
        "I" + "(" * 2000 + "x" + ")" * 2000,
        "I(" + "-" * 5000 + "x)",
        "I(x" + "^x" * 2000 + ")",
        "I(x" + ".abs()" * 2000 + ")",
        "(x + k)^" + "9" * 5000,
        "I(x + 9^9^9^9)",
        "I(k %in% 1:1e12)",
        "ns(x, 1e9)",
    ],
    ids=lambda text: text[:12],
)
def test_extreme_text_is_refused(text):
    with pytest.raises((DataError, FormulaError)):
        build_design(f"y ~ {text} | a", FRAME, namespace={})


if __name__ == "__main__":
    print(sum(map(attempt, range(500, 500 + int(sys.argv[1])))), "designs, and no other error")
