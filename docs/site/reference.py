"""Fills the page of the API reference with everything that the package exports."""

import inspect
import re
from collections.abc import Iterator
from dataclasses import fields, is_dataclass

from sphinx.application import Sphinx
from sphinx.util.typing import stringify_annotation

import netexp_spark as ne

_PAGE = "docs/api"


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_reference)


def add_reference(app: Sphinx, page: str, source: list[str]) -> None:
    if page != _PAGE:
        return
    sections: dict[str, list[str]] = {"Functions": [], "Graphs and results": [], "Errors": []}
    for name in sorted(ne.__all__):
        exported = getattr(ne, name)
        if not inspect.isclass(exported):
            sections["Functions"].append(f".. autofunction:: netexp_spark.{name}")
        elif issubclass(exported, Exception):
            sections["Errors"].append(f".. autoexception:: netexp_spark.{name}")
        else:
            sections["Graphs and results"].append("\n".join(_describe_class(exported)))
    for title, entries in sections.items():
        source[0] += "\n\n".join(["", f"## {title}", "```{eval-rst}", *entries, "```"])


def _describe_class(kind: type) -> Iterator[str]:
    # The brackets hide the constructor, as these objects come from functions.
    yield f".. autoclass:: netexp_spark.{kind.__name__}()"
    declared = fields(kind) if is_dataclass(kind) else ()
    members = {name for name in dir(kind) if _is_for_users(kind, name)}
    if methods := sorted(members - {field.name for field in declared}):
        yield f"   :members: {', '.join(methods)}"
        yield "   :inherited-members:"
    for field in declared:
        if field.repr and _is_for_users(kind, field.name):  # the others are for the report
            yield f"\n   .. attribute:: {field.name}"
            yield f"      :type: {stringify_annotation(field.type, 'smart')}\n"
            yield f"      {_comment_on(kind, field.name)}"


def _is_for_users(kind: type, member: str) -> bool:
    if kind is ne.Graph:  # most of its members are for the jobs, and its docstring names the rest
        return member == "unpersist" or f"`{member}`" in (kind.__doc__ or "")
    return not member.startswith("_")


def _comment_on(kind: type, field: str) -> str:
    """The comment after a field, or else above it. Sphinx reads only those that start with `#:`."""
    pattern = rf"(?m)((?:^    # .*\n)*)^    {field}: .*?(?:  # (.*))?$"
    found = re.search(pattern, inspect.getsource(kind))
    return (found[2] or " ".join(found[1].replace("# ", "").split())) if found else ""
