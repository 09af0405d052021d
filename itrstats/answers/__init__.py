"""The questions that a fit answers, by topic."""

import importlib
import pkgutil

# Every answer is declared before any is looked up. Plots wait, since matplotlib is slow to import.
for _module in pkgutil.walk_packages(__path__, f"{__name__}."):
    if not _module.name.endswith("_plot"):
        importlib.import_module(_module.name)
