"""Real studies to try the package on."""

from pathlib import Path

import pandas as pd

__all__ = ["load"]

# A CSV file cannot say that its labels have an order other than the alphabet's.
_TYPES = {"streptomycin": {"condition": pd.CategoricalDtype(["good", "fair", "poor"])}}


def load(name: str) -> pd.DataFrame:
    """Load an example study.

    Parameters
    ----------
    name : {"streptomycin", "nhefs", "nsw", "thornton_hiv"}
        The study. The package's ``data/README.md`` gives each one's source, columns and licence.

    Returns
    -------
    DataFrame
        The study, with one row for each participant.

    Notes
    -----
    The data are not under the package's licence. ``"nsw"`` is for non-commercial use, with
    attribution (CC BY-NC). Its source, https://users.nber.org/~rdehejia/nswdata2.html, asks that
    you cite Dehejia and Wahba (1999), *Journal of the American Statistical Association* 94,
    1053-1062; Dehejia and Wahba (2002), *Review of Economics and Statistics* 84, 151-161; and
    LaLonde (1986), *American Economic Review* 76, 604-620. The other studies come from the packages
    ``medicaldata`` and ``causaldata``, which have the MIT licence.

    Examples
    --------
    >>> import itrstats as itr
    >>> itr.datasets.load("nsw").shape
    (445, 10)
    """
    package = Path(__file__).parent
    # A wheel carries the folder inside the package; a checkout keeps it beside the package.
    folder = package / "data" if (package / "data").is_dir() else package.parent / "data"
    files = {path.stem: path for path in sorted(folder.glob("*.csv"))}
    if name not in files:
        raise ValueError(f"There is no data set called {name!r}. Choose from {', '.join(files)}.")
    return pd.read_csv(files[name], dtype=_TYPES.get(name))
