"""Check that the installed package is whole, and run the README's examples and a report.

Run it outside the source tree. It writes its files to the current folder.
"""

import re
import sys
from importlib import metadata
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import itrstats

SOURCE = Path(__file__).resolve().parents[1]
INSTALLED = Path(itrstats.__file__).resolve().parent
#: What is only compiled into something else, and what compiling leaves behind.
NOT_SHIPPED = {".pxd", ".pxi", ".pyc", ".pyd", ".so"}


def check_files():
    package = SOURCE / "itrstats"
    files = [path.relative_to(package) for path in package.rglob("*") if path.is_file()]
    wanted = [
        path.with_suffix(EXTENSION_SUFFIXES[0]) if path.suffix == ".pyx" else path
        for path in files
        if path.suffix not in NOT_SHIPPED
    ]
    wanted += [path.relative_to(SOURCE) for path in (SOURCE / "data").iterdir() if path.is_file()]
    if absent := [str(path) for path in wanted if not (INSTALLED / path).is_file()]:
        sys.exit(f"The installed package lacks {', '.join(absent)}.")
    print(f"All {len(wanted)} modules, stubs and data files are installed.")


def check_version():
    citation = (SOURCE / "CITATION.cff").read_text(encoding="utf-8")
    versions = {
        "the package": itrstats.__version__,
        "its metadata": metadata.version("itrstats"),
        "CITATION.cff": re.search(r"^version: (.+)$", citation, re.MULTILINE)[1],
    }
    if len(set(versions.values())) > 1:
        sys.exit(f"The versions differ: {versions}.")


def check_licences():
    package = metadata.distribution("itrstats")
    for name in ("LICENSE", "data/README.md"):
        if package.read_text(f"licenses/{name}") != (SOURCE / name).read_text(encoding="utf-8"):
            sys.exit(f"The installed package's licences lack {name}.")
    if "CC-BY-NC" not in package.metadata.get("License-Expression", ""):
        sys.exit("The metadata do not say that nsw.csv is for non-commercial use.")


def check_example():
    readme, names = (SOURCE / "README.md").read_text(encoding="utf-8"), {}
    for code in re.findall(r"^```python\n(.*?)^```", readme, re.MULTILINE | re.DOTALL):
        exec(code, names)
    names["res"].report("report.html")
    page = Path("report.html").read_text(encoding="utf-8")
    if absent := [
        text for text in ("Conclusion", "<svg", itrstats.__version__) if text not in page
    ]:
        sys.exit(f"The report lacks {absent}.")
    print("The README's examples ran, and the last one's report is in report.html.")


def check_regressor():
    """It is imported on first use, so nothing else would show a fault in its imports."""
    df = itrstats.datasets.load("nsw")
    study = df[["age", "educ"]], df["re78"], df["treat"]
    print(f"EffectRegressor scores {itrstats.EffectRegressor().fit(*study).score(*study):.4g}.")


if INSTALLED.parent == SOURCE:
    sys.exit("itrstats was imported from the source tree, not from an installed copy.")
check_files()
check_version()
check_licences()
check_example()
check_regressor()
