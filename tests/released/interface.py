"""Print the public interface, to be kept as interface.json at each release."""

import inspect
import json
import warnings

import pandas as pd

import itrstats as itr


def _returned():
    """An object of every class that the public calls hand out, by a name for it."""
    study, other = (itr.simulate.ghosh(3, 150, seed=seed) for seed in (0, 1))
    staged, patchy = itr.simulate.sun_trees(5, n=150, p=10), itr.simulate.sun_missing(200)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        res = itr.single_index(study.formula, study.data)
        boot = res.bootstrap(12, progress=False)
        curve = itr.mrkee("y ~ z", patchy.data)
        return {
            "results": res,
            "staged results": itr.spas(staged.formula, staged.data),
            "curve results": curve,
            "curve band": curve.band(),
            "summary": res.summary(),
            "band": res.band(),
            "bootstrap": boot,
            "region": boot.region(),
            "test": res.test_heterogeneity(),
            "qini": res.qini(),
            "permutation curve": res.permutation_curve(2, progress=False),
            "diagnostics": res.diagnostics(),
            "rule": res.simple_rule(),
            "pooled results": itr.pool([res, itr.single_index(study.formula, other.data)]),
            "validation": res.validate(other.data),
            "power": itr.power(study.data[["x1"]], "x1", 100, sd=1.0, reps=20, progress=False),
            "comparison": itr.compare(study.formula, study.data, ["single_index", "constant"]),
            "simulation": study,
            "staged simulation": staged,
            "curve simulation": patchy,
        }


def _arguments(member):
    if not (inspect.isfunction(member) or inspect.ismethod(member)):
        return None
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(member).parameters.values()
        if p.name != "self"
    ]


def interface():
    """By public name: its arguments as (name, kind, default), or None if it is no function."""
    found = {}
    for module in (itr, itr.datasets, itr.simulate, itr.smoothing):
        for name in module.__all__:
            found[f"{module.__name__}.{name}"] = _arguments(getattr(module, name))
    for label, owner in _returned().items():
        inherited = dir(pd.DataFrame) if isinstance(owner, pd.DataFrame) else ()
        for name in dir(owner):
            if not name.startswith("_") and (name not in inherited or name in vars(type(owner))):
                found[f"{label}.{name}"] = _arguments(getattr(type(owner), name, None))
    return found


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in interface().items())
    print("{\n" + ",\n".join(lines) + "\n}")
