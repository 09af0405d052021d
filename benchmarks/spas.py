"""spas on the six scenarios of chapter 4 of Sun's thesis."""

import tracemalloc
from argparse import Namespace
from collections.abc import Iterator
from functools import partial

import itrstats as itr
from benchmarks import common
from benchmarks.designs import design

#: The thesis's numbers selected / true among them, for each stage in order of time.
THESIS = {
    (1, 0.2): ["4.35 / 2.95"],
    (2, 0.2): ["4.12 / 2.86"],
    (3, 0.2): ["5.15 / 3.75"],
    (4, 0.2): ["8.37 / 3.70"],
    (5, 0.2): ["10.80 / 7.75", "8.48 / 5.65"],
    (6, 0.2): ["11.21 / 8.01", "7.95 / 5.79"],
    (1, 0.8): ["4.36 / 2.88"],
    (2, 0.8): ["4.26 / 2.81"],
    (5, 0.8): ["12.37 / 7.66", "8.68 / 5.70"],
    (6, 0.8): ["12.87 / 7.82", "8.27 / 5.86"],
}


def _selection(scenario: int, rho: float, seed: int) -> dict[tuple[int, str], int]:
    study = itr.simulate.sun_additive(scenario, rho=rho, seed=seed)
    truths = study.modifiers if scenario > 4 else [study.modifiers]
    counts = {}
    for number, stage in enumerate(itr.spas(study.formula, study.data).stages):
        counts[number, "size"] = len(stage.modifiers)
        counts[number, "true"] = len(set(stage.modifiers) & set(truths[number]))
    return counts


def selection(arguments: Namespace) -> None:
    def rows() -> Iterator[list[object]]:
        for case, figures in THESIS.items():
            if common.chosen(arguments, case):
                runs = common.replicate(partial(_selection, *case), arguments, 100, str(case))
                for stage, figure in enumerate(figures):
                    ours = [common.mean(runs[stage, name], 2) for name in ("size", "true")]
                    yield [*case, stage + 1, *ours, figure]

    common.show(["scenario", "rho", "stage", "selected", "true among them", "thesis"], rows())


def _constant(p: int, seed: int) -> dict[str, bool]:
    study = design("constant", 400, seed, p=p, confounded=seed % 2 == 1)
    return {"none": not itr.spas(study.formula, study.data).modifiers}


def constant(arguments: Namespace) -> None:
    def row(p: int) -> list[object]:
        runs = common.replicate(partial(_constant, p), arguments, 100, f"p = {p}")
        return [p, common.percent(runs["none"])]

    common.show(["p", "no modifier selected, %"], map(row, (10, 1000)))


def speed(arguments: Namespace) -> None:
    def row(p: int) -> list[object]:
        study = itr.simulate.sun_additive(1, p=p, seed=arguments.seed)
        fit = partial(itr.spas, study.formula, study.data)
        ours = common.cpu_time(fit, 2)
        tracemalloc.start()
        fit()
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        return [
            p,
            f"{ours:.2f}",
            f"{common.forest_time(study):.1f}" if p == 1000 else "",
            f"{peak:.0f}",
        ]

    common.show(["p", "whole fit, s", "forest, s", "MB"], map(row, (1000, 10_000)))


if __name__ == "__main__":
    common.main(__doc__, {part.__name__: part for part in (selection, constant, speed)})
