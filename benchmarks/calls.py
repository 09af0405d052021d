"""The CPU time of every public call, for each kind of study, at a usual size and ten times it.

A row is named "kind: call", for `--only`. Every row goes to build/calls, and the worst are printed.
"""

from __future__ import annotations

import importlib
import pkgutil
import sys
import tempfile
from argparse import Namespace
from collections.abc import Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import dask
import dask.dataframe as dd
import matplotlib.pyplot as plt
import pandas as pd

import itrstats as itr
from benchmarks import common, costs
from benchmarks.every_kind import COVARIATES, KINDS, study
from itrstats.results.plotting import KINDS as PLOTS

SIZES = (1000, 10_000)
_KEPT = Path(__file__).parents[1] / "build" / "calls"

# A call is its source, so a row's name says what was timed. The calls of a list run in order, as
# in a user's script, and work that several share is charged to the first.
FIT = "res = fit(formula, data, **options)"
#: These take an option, or another method.
_PLOTS_ELSEWHERE = {"covariate", "spend", "bootstrap", "contour", "path", "components", "tree"}
_OF_ANY_RULE = [
    "summary = res.summary()",
    "summary.as_text(), summary.as_html(), summary.as_latex()",
    "res.report(page)",
    "res.save(file)",
    "itr.load(file)",
    "res.save(file, data=True)",
    "res.recommend(new)",
    "res.value(new)",
]
ANSWERS = [
    *_OF_ANY_RULE,
    "res.tidy(), res.cov_params(), res.confint(), res.conf_int()",
    "res.index(new), res.importance()",
    "res.predict(new)",
    "res.predict_interval(new)",
    "res.plot('spend', price=price)",
    "res.predict_outcome(new)",
    "res.explain(new)",
    "res.supported(new)",
    "res.ate(), res.arm_means()",
    *(f"res.ate({one!r})" for one in ("ratio", "odds_ratio", "hazard_ratio", "nnt", "win_odds")),
    "res.ate(target='treated')",
    "res.ate(target=new)",
    "res.subgroups(['region', 'x1'])",
    "res.subgroups(['region', 'x1'], shrink=True)",
    "res.subgroups('region', scale='hazard_ratio')",
    "res.subgroups('risk')",
    "res.test_heterogeneity()",
    "res.test_heterogeneity(scale='ratio')",
    "res.interactions()",
    "res.projection()",
    "band = res.band()",
    "band.classify(new)",
    "res.band(along='x3')",
    "res.band(scale='ratio')",
    "res.qini()",
    "res.qini(score='x3')",
    "res.calibration()",
    "res.scores()",
    "res.value(budget=0.3)",
    "res.value(price=price, spend=0.2)",
    "res.value(budget=0.3, within='region')",
    "res.validate(new)",
    "res.gains()",
    "res.agreement()",
    "res.rule(budget=0.3).recommend(new)",
    "tree = res.simple_rule()",
    "tree.value(), tree.to_sql()",
    "card = res.scorecard()",
    "card.value(), card.points(new), card.calculator(page)",
    "res.diagnostics()",
    "res.sensitivity()",
    *(f"res.plot({kind!r})" for kind in PLOTS if kind not in _PLOTS_ELSEWHERE),
    "res.plot('covariate', by='x3')",
]
OF_A_TRADEOFF = [*ANSWERS, "res.outcomes()", "res.plot('tradeoff')", "res.plot('frontier')"]
_OWN = {"stages": _OF_ANY_RULE, "tradeoff": OF_A_TRADEOFF}
#: The calls that fit models of their own.
REFITS = [
    "itr.imave(formula, data, **options)",
    "plane = itr.imave(formula, data, dimension=2, **options)",
    "plane.plot('contour')",
    "itr.cate_sdr(formula, data, **options)",
    "itr.cste(formula, data, **options)",
    "policy = itr.strl(formula, data, **options)",
    "policy.plot('tree')",
    "sparse = itr.spas(formula, data, **options)",
    "sparse.plot('path'), sparse.plot('components')",
    "itr.ensemble(formula, data, **options)",
    "one = itr.single_index(formula, data, **options)",
    "draws = one.bootstrap(40)",
    "draws.confint(), draws.tidy(), draws.plot()",
    "one.plot('bootstrap', bootstrap=draws)",
    "region = draws.region(); region.contains(one.params), region.depth(one.params)",
    "one.permutation_curve(40)",
    "itr.compare(formula, data, **options)",
    "res.simple_rule(3)",
    "itr.pool([fit(formula, frame, **options) for frame in imputed]).summary()",
]
#: The calls that take no formula of a study.
OTHERS = [
    "itr.mrkee('y ~ x1', data).summary()",
    "model = itr.EffectRegressor().fit(x, data.y, treatment=data.treat)",
    "model.predict(x), model.score(x, data.y, treatment=data.treat)",
    "itr.power(x, lambda d: 0.3 * d.x3, [n // 2, n], sd=1, reps=10).needed()",
    "itr.datasets.load('nhefs')",
    "itr.simulate.ghosh(4, n), itr.simulate.liang_yu('two_indices', n)",
    "itr.simulate.huang_yang('M2', n), itr.simulate.guo_zhou_ma(1, n)",
    "itr.simulate.sun_missing(n), itr.simulate.sun_trees(1, n), itr.simulate.sun_additive(1, n)",
    "itr.smoothing.local_polynomial(data.x1, data.y)",
]


def _tradeoff(formula: str, data: pd.DataFrame) -> itr.Tradeoff:
    harm = itr.fit(formula.replace("y ~", "harm ~"), data, goal="minimize")
    return itr.tradeoff({"y": itr.fit(formula, data), "harm": harm}, {"y": 1, "harm": 0.5})


def names(kind: str, n: int, seed: int, folder: Path) -> dict[str, Any]:
    """What the calls may speak of."""
    formula, options = KINDS[kind]
    data, other = study(n, seed).data, study(n, seed + 1).data
    return {
        "itr": itr,
        "fit": _tradeoff if kind == "tradeoff" else itr.fit,
        "formula": formula,
        "options": options,
        "n": n,
        "data": dd.from_pandas(data, 4) if kind == "Dask" else data,
        "new": other,
        "x": data[list(COVARIATES)],
        "imputed": [data, data.assign(x6=other["x6"])],
        "price": {"B": 1, "C": 2, "D": 1} if kind == "four arms" else 1,
        "page": folder / "page.html",
        "file": folder / "rule.itr",
    }


@cache
def _load_everything() -> None:
    """What is imported on first use is no part of the cost."""
    plt.switch_backend("agg")
    for module in pkgutil.walk_packages(itr.__path__, "itrstats."):
        importlib.import_module(module.name)
    itr.fit(KINDS["continuous"][0], study(200, 0).data).plot()


@cache
def _yardstick(n: int, seed: int) -> float:
    return common.r_learner_time(study(n, seed))


def timed(kind: str, calls: Sequence[str], n: int, seed: int) -> Iterator[tuple[str, float]]:
    """The seconds of each call that this kind of study does not refuse."""
    # A Dask frame's models are learned from half of it, or from the fewest rows allowed.
    settings = {"itrstats.rows": max(n // 2, 1000), "scheduler": "synchronous"}
    with tempfile.TemporaryDirectory() as folder, dask.config.set(settings):
        space = names(kind, n, seed, Path(folder))
        for call in calls:
            try:
                yield call, common.cpu_time(partial(exec, call, space))
            except (ValueError, NameError, AttributeError) as error:
                if call == FIT:
                    raise
                # The last two follow a refusal, or ask several stages for what one stage has.
                print(f"{kind}: {call}: {error!r:.120}", file=sys.stderr)
            plt.close("all")


def _wanted(arguments: Namespace, kind: str, calls: Sequence[str]) -> list[str]:
    """The chosen calls, and the earlier ones whose results they use."""
    kept: list[str] = []
    for call in reversed(calls):
        made = call.partition(" = ")[0]
        if common.chosen(arguments, f"{kind}: {call}") or any(f"{made}." in one for one in kept):
            kept.insert(0, call)
    return kept


def _measure(arguments: Namespace, part: str, calls: dict[str, Sequence[str]]) -> None:
    _load_everything()
    _KEPT.mkdir(parents=True, exist_ok=True)
    rows = []
    for kind, listed in calls.items():
        if wanted := _wanted(arguments, kind, listed):
            small, large = (dict(timed(kind, wanted, n, arguments.seed)) for n in SIZES)
            rows += [(kind, one, small[one], large[one]) for one in small if one in large]
            table = pd.DataFrame(rows, columns=["kind", "call", "small", "large"])
            table.to_csv(_KEPT / f"{part}.csv", index=False)
    if not rows:
        raise SystemExit("No call of that name was answered.")
    show_worst(table, [_yardstick(n, arguments.seed) for n in SIZES])


def show_worst(table: pd.DataFrame, yardsticks: Sequence[float]) -> None:
    """Each call in the kind of study where it is worst: by its cost, and then by its growth."""
    table = table.assign(growth=table["large"] / table["small"])
    table[["small", "large"]] /= yardsticks
    header = ["call", "study", *(f"R-learners at {n:,} rows" for n in SIZES), "growth of its time"]
    # The growth of a call that is quick at either size is noise, and harms no one.
    for rows, by, count in ((table, "large", 12), (table[table["large"] > 0.2], "growth", 5)):
        worst = rows.sort_values(by, ascending=False).drop_duplicates("call").head(count)
        common.show(
            header,
            (
                [f"`{r.call}`", r.kind, f"{r.small:.2f}", f"{r.large:.2f}", f"{r.growth:.1f}"]
                for r in worst.itertuples()
            ),
        )


def answers(arguments: Namespace) -> None:
    _measure(arguments, "answers", {kind: [FIT, *_OWN.get(kind, ANSWERS)] for kind in KINDS})


def refits(arguments: Namespace) -> None:
    calls = {kind: [FIT, *REFITS] for kind in KINDS if kind != "tradeoff"}
    _measure(arguments, "refits", calls | {"continuous": [FIT, *REFITS, *OTHERS]})


if __name__ == "__main__":
    common.main(__doc__, {"answers": answers, "refits": refits, "costs": costs.table})
