"""Drawing with matplotlib into SVG that sits inside the page, with its text kept as text."""

import functools
import io
import re
import warnings
from collections.abc import Callable, Mapping
from typing import Any, Concatenate, ParamSpec

import matplotlib
from markupsafe import Markup
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

Arguments = ParamSpec("Arguments")

# Okabe and Ito's colours, which stay apart under colour blindness.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442", "#555555")
INK, MUTED, FAINT = "#1c2430", "#66707f", "#dfe3ea"
# A chart is drawn to be read on a phone. On a wider screen the style sheet makes its text smaller.
_WIDTH, _LETTERS_ACROSS = 4.6, 50

_STYLE: Any = {
    "svg.fonttype": "none",
    "text.parse_math": False,  # so that a $ in an arm's name does not start a formula
    "font.size": 11.5,
    "text.color": INK,
    "axes.labelcolor": MUTED,
    "axes.edgecolor": FAINT,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "grid.color": FAINT,
    "legend.frameon": False,
    "legend.handlelength": 1.2,
    "legend.columnspacing": 1.2,
}


def chart(
    height: float, width: float = _WIDTH
) -> Callable[[Callable[Concatenate[Axes, Arguments], None]], Callable[Arguments, Markup]]:
    """Turn a function that draws on axes into one that returns SVG. Sizes are in inches.

    Callers leave out the first argument, `axes`. The function's name seeds the ids in the SVG, so
    that the same data gives the same page.
    """

    def decorate(draw: Callable[Concatenate[Axes, Arguments], None]) -> Callable[Arguments, Markup]:
        @functools.wraps(draw)
        def as_svg(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Markup:
            text = io.StringIO()
            # The browser supplies the glyphs, so those that matplotlib's font lacks do not matter.
            with (
                matplotlib.rc_context(_STYLE | {"svg.hashsalt": draw.__name__}),
                warnings.catch_warnings(),
            ):
                warnings.filterwarnings("ignore", "Glyph .* missing from")
                figure = Figure(figsize=(width, height), layout="constrained")
                draw(figure.subplots(), *arguments, **keywords)
                blank = dict.fromkeys(("Creator", "Date", "Format", "Type"))
                figure.savefig(text, format="svg", metadata=blank, transparent=True)
            svg = text.getvalue()
            # Remove the SVG's style sheet, which would apply to the whole page, and its namespaces,
            # which HTML implies.
            svg = re.sub(
                r'<style.*?</style>| xmlns(:xlink)?="[^"]*"',
                "",
                svg[svg.index("<svg") :],
                count=3,
                flags=re.DOTALL,
            )
            return Markup(svg)

        return as_svg

    return decorate


def add_legend(axes: Axes, keys: Mapping[str, Artist] | None = None) -> None:
    """Above the chart, in as many columns as fit. By default it has whatever was labelled."""
    keys = keys or {
        str(each.get_label()): each for each in axes.lines if str(each.get_label())[:6] != "_child"
    }
    labels = list(map(shorten, keys))
    columns = max(1, _LETTERS_ACROSS // (5 + max(map(len, labels))))
    axes.figure.legend(keys.values(), labels, loc="outside upper left", ncols=columns)


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def shorten(label: str, *, keep_end: bool = False) -> str:
    """Cut a label to 28 characters for a chart, keeping its start unless `keep_end` is set."""
    if len(label) > 28:
        label = "…" + label[-27:] if keep_end else label[:27] + "…"
    # Before Matplotlib 3.10, a legend leaves out a label that starts with an underscore.
    return f"\N{ZERO WIDTH SPACE}{label}" if label.startswith("_") else label
