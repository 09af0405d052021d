"""Studies with an exact truth, whose features combine freely.

A feature is one function under `@feature`. The functions run in order, and each changes the people,
the call, or the population that the answers are about. Every kind of outcome has a mean that is
linear in `_response`, so the truth is a weighted sum over a grid of covariates.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

import itrstats as itr

Choice = Mapping[str, str]

#: Each feature's levels, of which the first is the plainest.
FEATURES: dict[str, tuple[str, ...]] = {}
_STEPS: dict[str, Callable[[Study, str], None]] = {}
#: People come in this many groups, which the clusters are and the sites are made of.
_GROUPS = 120
#: Enough people for a large Dask frame, of over 1,000 rows, even if they are counted in twos.
LARGE = 2160


@dataclass
class Study:
    choice: Choice
    rng: np.random.Generator
    #: A row for each person, with what the analyst never sees.
    people: pd.DataFrame
    #: The kinds of people whom the answers are about, and each one's ``share``.
    population: pd.DataFrame
    columns: list[str] = field(default_factory=lambda: ["x", "g", "a", "plan"])
    terms: str = "x + g"
    outcome: str = "y"
    treatment: str = "a"
    options: dict[str, Any] = field(default_factory=dict)
    #: The treatments that are compared, from the reference on, and how strongly each acts.
    strengths: dict[float, float] = field(default_factory=dict)
    #: What `ate`, `subgroups` and `predict` need to make those comparisons.
    at: dict[str, Any] = field(default_factory=dict)
    #: The outcome's mean is ``origin + unit * response``.
    origin: float = 0.0
    unit: float = 1.0
    exposure: Callable[[pd.DataFrame, Any], Any] = lambda people, strength: 1.0
    response: Callable[[pd.DataFrame], pd.Series] = lambda people: _response(people)
    #: Each turns the analyst's frame into another form of it.
    forms: list[Callable[[Any], Any]] = field(default_factory=list)
    config: dict[str, Any] = field(default_factory=dict)

    def record(self, **columns: Any) -> None:
        """Add columns that the analyst sees."""
        self.people = self.people.assign(**columns)
        self.columns += [name for name in columns if name not in self.columns]

    def shared(self, labels: Any, draw: Callable[[int], Any] | None = None) -> np.ndarray:
        """One draw for all the people with a label, by default between -1 and 1."""
        labels = np.asarray(labels)
        return (draw or (lambda size: self.rng.uniform(-1, 1, size)))(labels.max() + 1)[labels]

    @property
    def formula(self) -> str:
        return f"{self.outcome} ~ {self.terms} | {self.treatment}"

    @property
    def data(self) -> Any:
        data = self.people[self.columns]
        for form in self.forms:
            data = form(data)
        return data

    @contextmanager
    def fitted(self, **options: Any) -> Iterator[itr.Results]:
        """The default call, with the settings that its answers need."""
        import dask

        with dask.config.set(self.config):
            yield itr.fit(self.formula, self.data, **self.options, **options)

    def mean(self, strength: Any, where: str = "share > 0") -> float:
        """The true mean, or total count over total exposure, under a treatment of this strength."""
        kinds = self.population.assign(strength=strength).query(where)
        weights = kinds.share * self.exposure(kinds, kinds.strength)
        return self.origin + self.unit * np.average(self.response(kinds), weights=weights)

    def effects(self, where: str = "share > 0") -> np.ndarray:
        """Each contrast's true effect, among those who meet a condition on ``x`` and ``g``."""
        reference, *others = (self.mean(one, where) for one in self.strengths.values())
        return np.array(others) - reference

    def value(self) -> float:
        """The true value of the rule in the column ``plan``."""
        reference, first, *_ = self.strengths.values()
        return self.mean(np.where(self.population.g, first, reference))


def _response(people: pd.DataFrame) -> pd.Series:
    """Between 0 and 1. ``h`` is an unrecorded modifier, and the terms after it average 0."""
    effect = 0.08 + 0.2 * people.g + 0.04 * people.x + 0.08 * people.h + 0.04 * people.slope
    baseline = 0.29 + 0.08 * people.x + 0.11 * people.level + 0.04 * (people.common + people.keen)
    return baseline + people.strength * effect


def feature(*levels: str) -> Callable[[Callable[[Study, str], None]], None]:
    def register(step: Callable[[Study, str], None]) -> None:
        name = step.__name__.lstrip("_")
        FEATURES[name], _STEPS[name] = levels, step

    return register


def is_possible(choice: Choice) -> bool:
    """Whether the features make sense together, and the manual supports them."""
    return not (
        (choice["instrument"] == "yes" and choice["treatment"] != "two arms")
        or (choice["assignment"] == "by cluster" and choice["clusters"] == "none")
        or (choice["blocks"] == "none" and choice["clusters"] == "the blocks")
        or (choice["blocks"] == "none") != (choice["spelling"] == "none")
    )


def _tabulate(data: pd.DataFrame, most: int) -> pd.DataFrame:
    """A row for each kind of person, or several where there are over ``most`` of them."""
    columns, options = list(data), {"dropna": False, "observed": True, "sort": False}
    piece = data.groupby(columns, **options).cumcount() // most
    counts = data.assign(piece=piece).groupby([*columns, "piece"], **options).size()
    return counts.rename("n").reset_index().drop(columns="piece")


@feature("no", "yes")
def _counts(study: Study, level: str) -> None:
    if level == "yes":
        # A short table would not be a large Dask frame.
        most = 2 if study.choice["dask"] == "yes" else len(study.people)
        study.forms.append(lambda data: _tabulate(data, most))
        study.options["frequency"] = "n"


@feature("two arms", "three arms", "dose")
def _treatment(study: Study, level: str) -> None:
    study.strengths = {0: 0.0, 1: 1.0, 2: 0.5} if level == "three arms" else {0: 0.0, 1: 1.0}
    if level == "dose":
        study.strengths, study.at = {0.2: 0.2, 0.8: 0.8}, {"dose": 0.8}
        study.options["reference"] = 0.2
    study.record(plan=np.array(list(study.strengths))[study.people.g])


@feature("none", "pairs", "8 sites", "30 sites")
def _blocks(study: Study, level: str) -> None:
    """With three arms the pairs are triples, and with assignment by cluster they hold clusters."""
    people = study.people
    if level == "none":
        return
    if level == "pairs":
        site = people.assigned // len(study.strengths)
    else:
        site = people.group // (_GROUPS // int(level.split()[0]))
    study.record(site=site)
    study.people["level"] = study.shared(site)
    if level != "pairs" and study.choice["clusters"] != "the blocks":
        # The answer is about these sites, and not about the population that they came from.
        study.population["level"] = study.people.level.mean()


@feature("none", "strata=", "adjust=", "formula")
def _spelling(study: Study, level: str) -> None:
    if level == "formula":
        study.terms += " + C(site)"
    study.options |= {"strata=": {"strata": "site"}, "adjust=": {"adjust": "C(site)"}}.get(
        level, {}
    )


@feature("none", "groups", "the blocks")
def _clusters(study: Study, level: str) -> None:
    if level == "none":
        return
    name = "group" if level == "groups" else "site"
    labels = study.people[name]
    study.record(**{name: labels})
    study.people = study.people.assign(common=study.shared(labels), slope=study.shared(labels))
    study.options["cluster"] = name


@feature("no", "yes")
def _weights(study: Study, level: str) -> None:
    if level == "yes":
        study.record(w=0.7 * (1 + study.people.g) * (1 + study.people.h))
        study.population["share"] *= (1 + study.population.g) * (1 + study.population.h)
        study.options["weights"] = "w"


@feature("none", "covariates", "outcomes")
def _missing(study: Study, level: str) -> None:
    """Only a recorded ``x`` guides treatment and loss. `_outcome` removes the outcomes."""
    if level != "none":
        study.options["missing"] = "keep"
    if level == "covariates":
        gone = study.rng.random(len(study.people)) < 0.15
        study.people["seen"] = study.people.x.mask(gone, 0)
        study.forms.insert(0, lambda data: data.assign(x=data.x.mask(gone)))


@feature("known", "confounded", "by cluster")
def _assignment(study: Study, level: str) -> None:
    """Better sites treat more, and under confounding so do people with a higher ``x``."""
    people, rng, arms = study.people, study.rng, len(study.strengths)
    tilt = 0.8 * people.level + (0.9 * people.seen if level == "confounded" else 0)
    if study.choice["treatment"] == "dose":
        if level == "known":
            tilt, study.options["propensity"] = 0, "~ 1"
        dose = study.shared(people.assigned, rng.random) ** np.exp(-0.5 * tilt)
        study.record(a=np.round(dose, 2))
        study.people["strength"] = study.people.a
        return
    if study.choice["blocks"] == "pairs":
        order = (study.shared(people.assigned, lambda size: rng.gumbel(size=size)) + tilt).groupby(
            people.site
        )
        chances = np.full((len(people), arms), 1 / arms)
        arm = np.argsort(list(study.strengths.values()))[order.rank("dense").astype(int) - 1]
    else:
        chances = softmax(np.outer(tilt, list(study.strengths.values())), axis=1)
        arm = (study.shared(people.assigned, rng.random)[:, None] > chances.cumsum(1)).sum(1)
    study.record(a=arm)
    study.people["strength"] = study.people.a.map(study.strengths)
    if level == "known":
        study.record(**{f"p{one}": chances[:, one] for one in range(1, arms)})
        study.options["propensity"] = {one: f"p{one}" for one in range(1, arms)}


@feature("no", "yes")
def _instrument(study: Study, level: str) -> None:
    """What was assigned becomes an offer. Those who take the treatment regardless do better."""
    if level == "no":
        return
    people, (complies, takes) = study.people, study.rng.random((2, len(study.people)))
    complies, takes = complies < 0.65 + 0.2 * people.g, takes < 0.5
    study.record(offer=people.a, a=people.a.where(complies, 1 * takes))
    study.people["strength"] = study.people.a
    study.people["keen"] = np.where(complies, 0, 2 * takes - 1)
    study.population["share"] *= 0.65 + 0.2 * study.population.g
    study.options["instrument"] = "offer"


def _number(study: Study, response: pd.Series) -> None:
    study.unit = 10
    study.record(y=np.round(study.rng.normal(10 * response)))


def _binary(study: Study, response: pd.Series) -> None:
    study.record(y=study.rng.binomial(1, response))
    study.options["goal"] = "maximize"


def _ordered(study: Study, response: pd.Series) -> None:
    study.unit = 4
    study.record(y=pd.Categorical(study.rng.binomial(4, response), range(5), ordered=True))


def _rate(study: Study, response: pd.Series) -> None:
    """Treatment lengthens the exposure of those whom it helps most."""
    study.unit, study.exposure = 3, lambda people, strength: 1 + people.g * (0.5 + strength)
    expected = study.exposure(study.people, study.people.strength)
    years = 1 + study.rng.poisson(expected - 1)
    study.record(years=years, y=study.rng.poisson(3 * response * years))
    study.options |= {"exposure": "years", "goal": "maximize"}


def _follow(study: Study, time: Any, cause: Any) -> None:
    end = np.minimum(study.rng.exponential(3 * np.exp(-0.5 * study.people.seen)), 1.25)
    study.record(y=np.minimum(time, end), status=np.where(time <= end, cause, 0))
    study.outcome, study.options["horizon"] = "Surv(y, status)", 1


def _censored(study: Study, response: pd.Series) -> None:
    """Exponential times, with the hazard that gives each person's restricted mean."""
    study.origin, study.unit = 0.35, 0.6
    hazards = np.geomspace(4, 0.01, 2000)
    hazard = np.interp(0.35 + 0.6 * response, -np.expm1(-hazards) / hazards, hazards)
    _follow(study, study.rng.exponential(1 / hazard), 1)


def _competing(study: Study, response: pd.Series) -> None:
    study.unit, study.options["event"] = 0.8, 1
    rng, size = study.rng, len(response)
    first = rng.random(size) < response
    _follow(study, np.where(first, rng.uniform(0, 1.25, size), rng.exponential(2, size)), 2 - first)


_OUTCOMES = {
    one.__name__.lstrip("_"): one
    for one in (_number, _binary, _ordered, _rate, _censored, _competing)
}


@feature(*_OUTCOMES)
def _outcome(study: Study, level: str) -> None:
    _OUTCOMES[level](study, study.response(study.people))
    if study.choice["missing"] == "outcomes":
        people = study.people
        # Outside a trial a row without its time is dropped, which only chance may decide.
        chance = 0.15 if "status" in people else 0.18 + 0.3 * people.seen * (people.strength - 0.5)
        study.record(y=people.y.mask(study.rng.random(len(people)) < chance))


@feature("no", "yes")
def _dask(study: Study, level: str) -> None:
    if level == "yes":
        import dask.dataframe as dd

        study.config = {"itrstats.rows": 1000, "scheduler": "synchronous"}
        study.forms.append(lambda data: dd.from_pandas(data, npartitions=2))


def draw(choice: Choice, seed: int, n: int = LARGE, coarse: bool | None = None) -> Study:
    """A study of ``n`` people, a multiple of 720, with the plainest level of any feature not named.

    The same seed gives the same people under any spelling, and with or without Dask. A ``coarse``
    study, as one with counts is by default, has three values of ``x``.
    """
    choice = {name: choice.get(name, levels[0]) for name, levels in FEATURES.items()}
    if not is_possible(choice):
        raise ValueError(f"These features do not go together: {choice}")
    points = 3 if (choice["counts"] == "yes" if coarse is None else coarse) else 201
    grid, rng = (2 * np.arange(points) + 1) / points - 1, np.random.default_rng(seed)
    absent = dict.fromkeys(["level", "common", "slope", "keen"], 0.0)
    population = pd.DataFrame(product(grid, (0, 1), (0, 1)), columns=["x", "g", "h"]).assign(
        **absent
    )
    people = population.iloc[rng.integers(len(population), size=n)].reset_index(drop=True)
    people = people.assign(seen=people.x, group=people.index // (n // _GROUPS))
    people["assigned"] = people.group if choice["assignment"] == "by cluster" else people.index
    study = Study(choice, rng, people, population.assign(share=1.0))
    for name, step in _STEPS.items():
        step(study, choice[name])
    return study


def _harm(people: pd.DataFrame) -> pd.Series:
    """The unrecorded causes are those of `_response`, and ``z`` averages 0."""
    effect = 0.25 - 0.15 * people.g + 0.06 * people.z + 0.08 * people.h + 0.04 * people.slope
    baseline = 0.29 + 0.08 * people.x + 0.11 * people.level + 0.04 * (people.common + people.keen)
    return baseline + people.strength * effect


def with_harm(study: Study, seed: int) -> tuple[Study, Study]:
    """The study and a harm to the same people, in one frame. The study's own draws stay.

    The harm is of another kind, has ``z`` among its covariates in place of ``g``, and is missing
    in rows of its own. Its fit drops those, unless the study keeps what is missing.
    """
    rng, own = np.random.default_rng([seed, 2]), ("goal", "exposure", "horizon", "event")
    kind = str(rng.choice([one for one in _OUTCOMES if one != study.choice["outcome"]]))
    harm = Study(
        {**study.choice, "outcome": kind, "missing": "outcomes"},
        rng,
        study.people.drop(columns=["y", "status", "years"], errors="ignore"),
        study.population.assign(z=0.0),
        columns=[],
        options={name: value for name, value in study.options.items() if name not in own},
        treatment=study.treatment,
        strengths=study.strengths,
        response=_harm,
    )
    harm.record(z=rng.choice([-1, 1], len(study.people)))
    _STEPS["outcome"](harm, kind)
    names = {name: name if name == "z" else f"{name}2" for name in harm.columns}
    both = replace(study, columns=list(study.columns))
    both.record(**harm.people[harm.columns].rename(columns=names))
    exposure = {"exposure": "years2"} if "years" in names else {}
    return replace(both, options={**both.options, "goal": "maximize"}), replace(
        harm,
        **{name: getattr(both, name) for name in ("people", "columns", "forms", "at", "config")},
        terms=study.terms.replace("x + g", "z + x"),
        outcome="Surv(y2, status2)" if "status" in names else "y2",
        options={**harm.options, **exposure, "goal": "minimize"},
    )


@contextmanager
def weighed(benefit: Study, harm: Study, **options: Any) -> Iterator[itr.Results]:
    """Their tradeoff, in which the whole range of the harm is worth half that of the benefit."""
    with benefit.fitted(**options) as first, harm.fitted(**options) as second:
        worth = {"benefit": 1 / benefit.unit, "harm": 0.5 / harm.unit}
        yield itr.tradeoff({"benefit": first, "harm": second}, worth)


def net_truth(benefit: Study, harm: Study, truth: Callable[[Study], Any]) -> Any:
    return truth(benefit) / benefit.unit - 0.5 * truth(harm) / harm.unit


def is_slow(choice: Choice) -> bool:
    """A column for each pair makes a fit ten times slower, and a hundred in a large Dask frame."""
    return choice["blocks"] == "pairs" and choice["spelling"] == "formula"


def random_choice(rng: np.random.Generator) -> Choice:
    """Any possible combination. Each kind of blocks is as likely, but for the slow ones."""
    blocks = FEATURES["blocks"][rng.integers(len(FEATURES["blocks"]))]
    while True:
        choice = {name: levels[rng.integers(len(levels))] for name, levels in FEATURES.items()}
        choice["blocks"] = blocks
        chance = (0.02 if choice["dask"] == "yes" else 0.3) if is_slow(choice) else 1
        if is_possible(choice) and rng.random() < chance:
            return choice


def covering_array() -> list[Choice]:
    """A few combinations among which every possible pair of levels meets, found greedily."""
    rng = np.random.default_rng(0)
    # The rarest possible pair is in about one combination of 100, so these hold them all.
    candidates = [random_choice(rng) for _ in range(2000)]
    candidates = [one for one in candidates if not (is_slow(one) and one["dask"] == "yes")]
    pairs = [set(combinations(one.items(), 2)) for one in candidates]
    left, chosen = set().union(*pairs), []
    while left:
        best = max(range(len(pairs)), key=lambda one: len(pairs[one] & left))
        chosen.append(candidates[best])
        left -= pairs[best]
    return chosen
