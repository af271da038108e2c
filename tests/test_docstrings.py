"""Every public function is documented, and its example runs as it is written."""

import doctest
import inspect

import pytest

import netexp_spark as ne
from tests.support import ON_EMBEDDED

PUBLIC = {
    name: exported for name in ne.__all__ if inspect.isfunction(exported := getattr(ne, name))
} | {name: getattr(ne.Graph, name) for name in ("from_edges", "from_networkx")}


@pytest.mark.parametrize("name", PUBLIC)
def test_every_argument_is_named_and_documented(name):
    text = inspect.getdoc(PUBLIC[name])
    assert "\nReturns:\n" in text
    for parameter in inspect.signature(PUBLIC[name]).parameters.values():
        assert parameter.kind != parameter.VAR_KEYWORD
        assert f"\n    {parameter.name}: " in text


@ON_EMBEDDED
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(spark, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, 0)
    result = doctest.DocTestRunner().run(example)
    assert result.attempted > 1 and not result.failed
