"""Public functions, whose keywords and their documentation come from a settings class."""

import inspect
import re
import textwrap
from collections.abc import Callable
from dataclasses import MISSING, Field, fields
from functools import wraps
from typing import Any, Concatenate, ForwardRef, ParamSpec, Protocol, TypeVar, cast, overload

from netexp_spark.runtime.settings import AnySettings, Settings, option_of

Keywords = ParamSpec("Keywords")
Taken = TypeVar("Taken", covariant=True)
First = TypeVar("First")
Second = TypeVar("Second")
Third = TypeVar("Third")
Result = TypeVar("Result")


class _TakesKeywords(Protocol[Keywords, Taken]):
    """Tells editors and type checkers that the keywords are those of the settings class."""

    @overload
    def __call__(
        self, job: Callable[[First, Taken], Result]
    ) -> Callable[Concatenate[First, Keywords], Result]: ...
    @overload
    def __call__(
        self, job: Callable[[First, Second, Taken], Result]
    ) -> Callable[Concatenate[First, Second, Keywords], Result]: ...
    @overload
    def __call__(
        self, job: Callable[[First, Second, Third, Taken], Result]
    ) -> Callable[Concatenate[First, Second, Third, Keywords], Result]: ...


def keywords_from(kind: Callable[Keywords, AnySettings]) -> _TakesKeywords[Keywords, AnySettings]:
    """Make a public function from one whose last argument is `settings`.

    Callers pass each option as a keyword instead. The signature shows those keywords, and their
    help replaces the docstring's line about `settings`.
    """
    settings_class = cast(type[Settings], kind)
    declared = fields(settings_class)
    aliases = {alias: field.name for field in declared if (alias := option_of(field).alias)}

    def decorate(job: Callable[..., Any]) -> Callable[..., Any]:
        *inputs, _ = (signature := inspect.signature(job)).parameters.values()
        signature = signature.replace(parameters=[*inputs, *map(_as_keyword, declared)])

        @wraps(job)
        def public(*arguments: Any, **keywords: Any) -> Any:
            keywords = {aliases.get(name, name): value for name, value in keywords.items()}
            given = signature.bind(*arguments, **keywords).arguments
            return job(*[given.pop(argument.name) for argument in inputs], settings_class(**given))

        cast(Any, public).__signature__ = signature
        public.__doc__ = _document_keywords(inspect.getdoc(job) or "", settings_class)
        return public

    return cast(Any, decorate)


def call_with_settings(public: Callable[..., Result], *arguments: object) -> Result:
    """Call a public function with its inputs, and then settings that are already checked."""
    result: Result = cast(Any, public).__wrapped__(*arguments)
    return result


def _as_keyword(field: Field[Any]) -> inspect.Parameter:
    kind = cast(Any, field.type).__origin__
    return inspect.Parameter(
        field.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=inspect.Parameter.empty if field.default is MISSING else field.default,
        annotation=kind.__forward_arg__ if isinstance(kind, ForwardRef) else kind,
    )


def _document_keywords(docstring: str, kind: type[Settings]) -> str:
    lines = (
        textwrap.fill(
            f"{field.name}: {kind.describe(field)}",
            initial_indent=" " * 4,
            subsequent_indent=" " * 8,
        )
        for field in fields(kind)
    )
    return re.sub(r"(?m)^    settings: .*", lambda _: "\n".join(lines), docstring)
