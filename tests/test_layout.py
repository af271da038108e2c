"""Imports point down the list in docs/architecture.md, and every kernel can be cached."""

import ast
import re
from importlib import import_module

from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher
from pyspark import cloudpickle

from tests.support import ROOT

FAMILIES = {"experiment", "clustering", "egonet", "generate", "cooccurrence", "measure"}
BASE = {"graph", "engine", "runtime"}
MAY_IMPORT = dict.fromkeys(FAMILIES, BASE) | {
    "cli": {"api", "results", "report", "pipeline", "io"} | FAMILIES | BASE,
    "api": {"io"} | FAMILIES | BASE,
    "results": {"report"} | FAMILIES | BASE,
    "report": {"runtime"},
    "pipeline": {"io"} | BASE,
    "experiment": {"clustering"} | BASE,
    "io": BASE,
    "graph": {"engine", "runtime"},
    "engine": {"runtime"},
    "runtime": set(),
}
MODULES = [path.relative_to(ROOT) for path in sorted(ROOT.glob("netexp_spark/*/**/*.py"))]


def test_imports_point_down():
    for path in MODULES:
        for node in ast.walk(ast.parse((ROOT / path).read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("netexp_spark."):
                own = path.parts[1]
                assert node.module.split(".")[1] in MAY_IMPORT[own] | {own}, path


def test_only_the_engines_package_knows_what_runs_a_job():
    sparks_own = re.compile(
        r"\b(RDD|[sS]parkContext|StorageLevel|Broadcast|pysail)\b|\._j(df|vm|sc|rdd)\b"
        r"|\.(rdd|persist|cache\(\)|repartition\w*|mapInArrow|read\.\w+|write\.\w+)\b"
    )
    asks_which = re.compile(r"engine\.(spark\.\w+ import|embedded|names?\b)")
    for path in (path for path in MODULES if path.parts[1] != "engine"):
        text = (ROOT / path).read_text()
        assert not sparks_own.search(text), path
        assert path.parts[1] in ("cli", "results", "pipeline") or not asks_which.search(text), path


def test_no_two_classes_share_a_name():
    trees = (ast.parse((ROOT / path).read_text()) for path in MODULES)
    names = [own.name for tree in trees for own in tree.body if isinstance(own, ast.ClassDef)]
    assert [name for name in set(names) if names.count(name) > 1] == []


def test_kernels_are_cached_take_few_arguments_and_call_only_those_in_their_own_file():
    """numba would not notice a change to a kernel in another file."""
    for path in MODULES:
        module = import_module(".".join(path.with_suffix("").parts))
        kernels = {name: own for name, own in vars(module).items() if isinstance(own, Dispatcher)}
        for kernel in (own for own in kernels.values() if own.__module__ == module.__name__):
            assert isinstance(kernel._cache, FunctionCache)
            assert len(cloudpickle.dumps(kernel)) < 200  # only its name
            assert kernel.py_func.__code__.co_argcount <= 6, kernel
            called = kernels.keys() & kernel.py_func.__code__.co_names
            assert all(kernels[name].__module__ == module.__name__ for name in called), kernel
