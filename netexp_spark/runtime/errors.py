"""The failures that users can mend. Each message names the cause and the remedy."""

import math
import re
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from numbers import Integral, Real


class InputError(ValueError):
    """The input or the options are wrong. The message names the cause and the remedy."""


class SetupError(RuntimeError):
    """The machine lacks something that the job needs, such as Java, a jar or memory."""


class NeedsSpark(InputError):
    """The embedded engine cannot serve this input, and Spark can."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason

    def __str__(self) -> str:
        return f"This needs Spark, as {self.reason}. Use --engine spark."


def require_whole(option: str, value: object, *, least: int, most: int | None = None) -> None:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{option} must be a whole number of at least {least}, not {value!r}.")
    if most is not None and int(value) > most:
        raise InputError(f"{option} must be at most {most:,}, not {value!r}.")


def require_number(
    option: str, value: object, *, least: float = -math.inf, most: float = math.inf
) -> None:
    if isinstance(value, Real) and math.isfinite(value) and least <= float(value) <= most:
        return
    if most < math.inf:
        wanted = f"a number from {least:g} to {most:g}"
    else:
        wanted = f"a number of at least {least:g}" if least > -math.inf else "a finite number"
    raise InputError(f"{option} must be {wanted}, not {value!r}.")


def require_choice(option: str, value: object, choices: Collection[str]) -> None:
    if value not in choices:
        raise InputError(f"{option} must be one of {', '.join(choices)}, not {value!r}.")


def did_you_mean(word: str, known: Iterable[str], otherwise: str = "Remove it.") -> str:
    close = get_close_matches(word, list(known), 1)
    return f"Did you mean {close[0]!r}?" if close else otherwise


def root_cause(error: BaseException) -> str:
    """The innermost message of a Java or worker stack trace, or else the error's first line."""
    text = str(error)
    messages = [
        *re.findall(r"^[\w.]*(?:Error|Exception): (.+)", text, re.MULTILINE)[-1:],
        *reversed(re.findall(r"^Caused by: [\w.$]+: (.+)", text, re.MULTILINE)),
        *re.findall(r"^: [\w.$]+: (.+)", text, re.MULTILINE),
        text.strip().partition("\n")[0],
    ]
    return re.sub(r"^\[[A-Z_.]+\] |;? SQLSTATE.*", "", messages[0])[:300].rstrip(". ")
