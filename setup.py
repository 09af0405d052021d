"""Find every subpackage and build every Cython module; the metadata is in pyproject.toml."""

import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_namespace_packages, setup

FLAGS = ["/O2"] if sys.platform == "win32" else ["-O3", "-g0", "-fno-math-errno"]
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "initializedcheck": False,
}

extensions = [
    Extension(".".join(path.with_suffix("").parts), [path.as_posix()], extra_compile_args=FLAGS)
    for path in sorted(Path("itrstats").rglob("*.pyx"))
]
packages = find_namespace_packages(include=["itrstats", "itrstats.*"], exclude=["*.__pycache__"])
setup(
    packages=[*packages, "itrstats.data"],
    ext_modules=cythonize(extensions, compiler_directives=DIRECTIVES, build_dir="build"),
    options={"build_ext": {"parallel": True}},
)
