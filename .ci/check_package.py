"""Check that the installed package holds all that this source tree says it should."""

import sys
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import itrstats

source = Path(__file__).resolve().parents[1]
installed = Path(itrstats.__file__).resolve().parent
if installed == source / "itrstats":
    sys.exit("itrstats was imported from the source tree, not from an installed copy.")

files = [path.relative_to(source / "itrstats") for path in (source / "itrstats").rglob("*")]
wanted = [path for path in files if path.suffix in {".py", ".pyi", ".typed"}]
wanted += [path.with_suffix(EXTENSION_SUFFIXES[0]) for path in files if path.suffix == ".pyx"]
wanted += [path.relative_to(source) for path in (source / "data").iterdir() if path.is_file()]
absent = [str(path) for path in wanted if not (installed / path).is_file()]
if absent:
    sys.exit(f"The installed package lacks {', '.join(absent)}.")
print(f"All {len(wanted)} modules, stubs and data files are installed.")
