"""Imports run one way, lazy and typing ones too."""

import ast
import re
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import itrstats

PACKAGE = Path(itrstats.__file__).parent
#: A folder imports only from the rows above it.
ROWS = [
    "errors _version",
    "_utils",
    "options sample",
    "smoothing",
    "learners",
    "formula",
    "nuisance",
    "outcomes",
    "design",
    "models",
    "methods",
    "rules",
    "scores",
    "fitted",
    "documents partitions plots",
    "answers",
    "storage",
    "report",
    "results",
    "comparison mrkee planning pooling stages tradeoff",
    "api",
    "datasets simulate",
]
ROW = {folder: number for number, row in enumerate(ROWS) for folder in row.split()}


def _name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    )


TREES = {
    _name(path): ast.parse(path.read_text(encoding="utf-8"))
    for pattern in ("*.py", "*.pyi")
    for path in PACKAGE.rglob(pattern)
}


def _imported(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                yield whole if whole in TREES else node.module


IMPORTS = {name: set(_imported(tree)) & TREES.keys() for name, tree in TREES.items()}


def _folder(module):
    return module.split(".")[1]


@pytest.mark.parametrize("folder", sorted({_folder(name) for name in TREES if "." in name}))
def test_a_folder_imports_only_from_the_rows_above_it(folder):
    barred = {"methods"} if folder == "scores" else set()
    wrong = [
        (module, other)
        for module, others in IMPORTS.items()
        if "." in module and _folder(module) == folder
        for other in others
        if other == "itrstats"
        or _folder(other) in barred
        or (_folder(other) != folder and ROW[_folder(other)] >= ROW[folder])
    ]
    assert wrong == []


def test_there_is_no_circle():
    assert len(list(TopologicalSorter(IMPORTS).static_order())) == len(TREES)


def test_no_module_reads_a_private_attribute_that_it_does_not_define():
    def private(tree):
        reads = [node for node in ast.walk(tree) if isinstance(node, ast.Attribute)]
        own = {node.attr for node in reads if getattr(node.value, "id", None) == "self"}
        own |= {node.name for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)}
        declared = (node.target for node in ast.walk(tree) if isinstance(node, ast.AnnAssign))
        own |= {node.id for node in declared if isinstance(node, ast.Name)}
        names = {n.attr for n in reads if n.attr.startswith("_") and not n.attr.endswith("__")}
        # sys._getframe, and the constructor that the staged simulations share.
        return names - own - {"_getframe", "_draw"}

    assert {name: found for name, tree in TREES.items() if (found := private(tree))} == {}


#: What a condition reads if it asks after the kind of outcome, an instrument, a stage, Dask,
#: strata or frequencies.
_KIND = re.compile(
    "binary|competing|exposure|follow_up|incomplete|instrument|uptake|adds_regrets|is_censored|"
    "(is_)?restricted_mean|Continuous|Binary|Rate|Censored|Competing|Ordered|"
    "PartlyMissing|CensoredTimes|TimesAtRisk|is_partitioned|is_large|PartitionedSource|"
    "blocks|strata|strata_of|cells|frequency"
)
#: There the word means the response of a BART chain.
_NAMESAKES = {"itrstats.methods.strl.outcome": "binary"}


def test_few_files_ask_what_kind_of_study_they_have():
    def asks(name, tree):
        tests = [n.test for n in ast.walk(tree) if isinstance(n, ast.If | ast.IfExp | ast.While)]
        read = (node for test in tests for node in ast.walk(test))
        words = {getattr(node, "attr", getattr(node, "id", "")) for node in read}
        return any(_KIND.fullmatch(word) for word in words - {_NAMESAKES.get(name)})

    # The learners' "binary" is their own response's.
    spared = ("itrstats.outcomes", "itrstats.fitted.requirements", "itrstats.learners")
    asking = [
        name for name, tree in TREES.items() if not name.startswith(spared) and asks(name, tree)
    ]
    assert len(asking) <= 20, asking


def _names(tree):
    return {getattr(n, "id", None) or getattr(n, "attr", None) for n in ast.walk(tree)}


def test_only_partitions_knows_where_the_rows_lie():
    """But for the frame's reader, and the fit's own state, which holds the answer."""
    words = {"PartitionedSource", "all_rows", "is_partitioned", "is_large"}
    asking = {name for name, tree in TREES.items() if _names(tree) & words}
    outside = {name for name in asking if not name.startswith("itrstats.partitions")}
    assert outside == {"itrstats.formula.frame", "itrstats.fitted.analysis"}


def test_no_folder_is_crowded():
    files = Counter(path.parent for kind in ("*.py", "*.pyx") for path in PACKAGE.rglob(kind))
    assert {folder: count for folder, count in files.items() if count > 25} == {}


def test_no_two_classes_share_a_name():
    classes = [n.name for t in TREES.values() for n in t.body if isinstance(n, ast.ClassDef)]
    assert [name for name, count in Counter(classes).items() if count > 1] == []
