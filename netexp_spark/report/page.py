"""Filling the HTML templates. Everything is escaped unless it is a chart that we drew."""

import base64
import hashlib
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from netexp_spark.runtime.wording import format_count

Summary = Mapping[str, Any]
Row = Mapping[str, Any]


def render(
    template: str, summary: Summary, *, scripts: Sequence[str] = (), **values: object
) -> str:
    """Fill in a template, and return the page.

    The page may run `scripts` and no others, because its security policy lists their hashes.
    """
    hashes = [base64.b64encode(hashlib.sha256(s.encode()).digest()).decode() for s in scripts]
    page = _environment().get_template(f"{template}.html")
    return page.render(summary=summary, scripts=scripts, script_hashes=hashes, **values)


def percent(share: float) -> str:
    """Format a share as a percentage, with one decimal if it is under 10% or close to 100%."""
    if 0 < abs(share) < 0.00095:  # or a real change would pass for none
        return f"{100 * share:.1g}%" if abs(share) > 1e-6 else "0.0%"
    is_fine = 0 < abs(share) < 0.0995 or 0 < abs(abs(share) - 1) <= 0.005
    return f"{share:.1%}" if is_fine else f"{share:.0%}"


def whole(count: float) -> str:
    """Format a number as an integer, with commas between thousands."""
    return f"{count:,.0f}"


def figure(value: float | None) -> str:
    """Format a number to three significant digits, without an exponent for everyday sizes."""
    if value is None:
        return "–"
    text = (
        whole(value)
        if isinstance(value, int) or 999.5 <= abs(value) < 1e15
        else f"{value:#.3g}".rstrip(".")
    )
    return text.replace("-", "−") if value else "0"


def signed(value: float, shown: Callable[[float], str]) -> str:
    """Format a change with its sign, and its size as `shown` does."""
    return ("+" if value > 0 else "−" if value else "") + shown(abs(value))


def chance(p_value: float, equals: str = "") -> str:
    """Format a p-value. `equals` comes before one that is not just a bound."""
    return f"<{equals[1:]}0.0001" if p_value < 1e-4 else f"{equals}{p_value:.2g}"


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("netexp_spark.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"percent": percent, "whole": whole, "figure": figure, "chance": chance}
    environment.filters["counting"] = format_count
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment
