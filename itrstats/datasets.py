"""Real studies to try the package on."""

from pathlib import Path

import pandas as pd

__all__ = ["load"]


def load(name: str) -> pd.DataFrame:
    """Load an example study: ``"nhefs"``, ``"nsw"`` or ``"thornton_hiv"``.

    ``data/README.md`` gives each one's source and columns.

    >>> load("nsw").shape
    (445, 10)
    """
    package = Path(__file__).parent
    # A wheel carries the folder inside the package; a checkout keeps it beside the package.
    folder = package / "data" if (package / "data").is_dir() else package.parent / "data"
    files = {path.stem: path for path in sorted(folder.glob("*.csv"))}
    if name not in files:
        raise ValueError(f"There is no data set called {name!r}. Choose from {', '.join(files)}.")
    return pd.read_csv(files[name])
