"""The options that several commands share."""

import argparse
import re
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any, NoReturn

from netexp_spark.egonet.settings import CIRCLE_METHODS, DEFAULT_RESOLUTION
from netexp_spark.engine.names import AUTO, ENGINES
from netexp_spark.graph.limits import DEFAULT_LOCAL_LIMIT
from netexp_spark.io.options import FORMATS
from netexp_spark.runtime.errors import InputError

_READING: dict[str, dict[str, Any]] = {
    "input-format": {"metavar": "NAME", "help": ", ".join(FORMATS)},
    "sep": {"metavar": "TEXT", "help": "the separator: itself, or tab, space or none"},
    "encoding": {"metavar": "NAME", "help": "such as utf-8, utf-16 or cp1252"},
    "skip-lines": {
        "type": int,
        "default": 0,
        "metavar": "N",
        "help": "lines to skip at the top of each file",
    },
    "sheet": {"metavar": "NAME", "help": "the sheet of a workbook"},
    "decimal": {"metavar": "MARK", "help": "point or comma"},
    "ragged": {"action": "store_true", "help": "rows may have more or fewer fields than the rest"},
    "exact-ids": {
        "action": "store_true",
        "help": "take ids such as 20.0, 1E+5 and #7 as they stand",
    },
}


class Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # so that -1,0,2 is a value

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def add_commands(
    parser: argparse.ArgumentParser, modules: Mapping[str, ModuleType], name: str
) -> None:
    """A module's docstring is its help: a summary, and then examples."""
    commands = parser.add_subparsers(dest=name, metavar=name.upper(), required=True)
    for command, module in modules.items():
        summary, _, example = (module.__doc__ or "").partition("\n\n")
        module.add_arguments(
            commands.add_parser(
                command,
                help=summary,
                description=summary,
                epilog=example,
                formatter_class=argparse.RawDescriptionHelpFormatter,
                allow_abbrev=False,  # or a new option could break a script
            )
        )


def add_numbers(group: Any, defaults: Mapping[str, float]) -> None:
    """Options that their names explain. They stay None unless given."""
    for name, default in defaults.items():
        metavar = "N" if isinstance(default, int) else "X"
        flag = "--" + name.replace("_", "-")
        group.add_argument(flag, type=type(default), metavar=metavar, help=f"({default:,})")


def add_job(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("every job")
    group.add_argument(
        "--out", required=True, metavar="DIR", help="the run folder to write: a path or a URI"
    )
    group.add_argument("--overwrite", action="store_true", help="replace an earlier run folder")
    group.add_argument(
        "--format",
        choices=("parquet", "csv"),
        default="parquet",
        help="of the tables written (parquet)",
    )
    group.add_argument(
        "--seed", type=int, default=0, metavar="N", help="fixes every random choice (0)"
    )
    group.add_argument(
        "--skip-bad-rows", action="store_true", help="count malformed rows and go past them"
    )
    add_session(group)


def add_session(group: Any) -> None:
    group.add_argument(
        "--engine",
        choices=ENGINES,
        default=AUTO,
        help="embedded is quick and needs no Java; auto takes it for local input that fits in "
        "memory, unless Spark has been given a master or settings (auto)",
    )
    group.add_argument(
        "--master",
        metavar="URL",
        help="the Spark master (Spark's own setting, else all local cores)",
    )
    add_settings(group, "--conf", "a Spark setting")
    group.add_argument("--quiet", action="store_true", help="show no progress")


def add_settings(group: Any, flag: str, meaning: str) -> None:
    about = f"{meaning}; may be repeated"
    group.add_argument(
        flag, type=_setting, action="append", default=[], metavar="KEY=VALUE", help=about
    )


def add_graph(parser: argparse.ArgumentParser, *, option: str | None = None) -> None:
    """The graph is the command's main input, or else is given by `option`."""
    group = add_edge_list(parser, option=option)
    group.add_argument("--weight", metavar="COL", help="non-negative edge weights")
    group.add_argument(
        "--nodes", metavar="FILE", help="all nodes, so that those without an edge are kept"
    )
    add_reading(parser, prefix="nodes-", columns=("id",))


def add_edge_list(parser: argparse.ArgumentParser, *, option: str | None = None) -> Any:
    """Returns its group of options."""
    about = "a file, folder, glob, URI, run folder or table:NAME"
    named: dict[str, Any] = {"dest": "edges"} if option else {}
    parser.add_argument(option or "edges", metavar="EDGES", help=f"the graph: {about}", **named)
    group = parser.add_argument_group("the graph")
    group.add_argument(
        "--src", metavar="COL", help="one end of each edge, by name or position from 1"
    )
    group.add_argument("--dst", metavar="COL", help="the other end")
    group.add_argument(
        "--where", metavar="EXPR", help="a Spark SQL filter on the rows, such as 'rating >= 4'"
    )
    add_reading(parser, prefix="edges-" if option else "")
    return group


def add_reading(
    parser: argparse.ArgumentParser,
    *,
    prefix: str = "",
    columns: tuple[str, ...] = (),
    short: bool = True,
) -> None:
    """The main input has plain flags. Others have them behind a prefix, left out of the help.

    With `short`, a column other than the id can also be named without the prefix.
    """
    group: Any = parser
    if not prefix:
        others = (
            "Each is detected if not given. For another table, put its name in front: --nodes-sep."
        )
        group = parser.add_argument_group("reading", others)
    flags = {
        name: {
            "metavar": "COL",
            "help": f"the {name} column" + (f" in --{prefix[:-1]}" if prefix else ""),
        }
        for name in columns
    } | _READING
    flags["header"] = {
        "action": argparse.BooleanOptionalAction,
        "help": "whether the first row names the columns",
    }
    for name, settings in flags.items():
        hidden = {"help": argparse.SUPPRESS} if prefix and name not in columns else {}
        aliases = [f"--{name}"] if short and prefix and name in columns and name != "id" else []
        group.add_argument(f"--{prefix}{name}", *aliases, **settings | hidden)


def reading(
    options: argparse.Namespace, *, prefix: str = "", columns: tuple[str, ...] = ()
) -> dict[str, Any]:
    """The keywords for a reader, from the flags of `add_reading`."""
    names = [name.replace("-", "_") for name in (*columns, *_READING, "header")]
    given = {name: getattr(options, prefix.replace("-", "_") + name) for name in names}
    return given | {"prefix": prefix, "skip_bad_rows": options.skip_bad_rows}


def add_baseline(parser: argparse.ArgumentParser, group: Any) -> None:
    group.add_argument(
        "--baseline",
        metavar="FILE",
        help="a table with a metric for each node, from before the experiment",
    )
    group.add_argument("--metric", metavar="COL", help="the baseline's column")
    add_reading(parser, prefix="baseline-", columns=("id",))


def add_exposure(group: Any) -> None:
    group.add_argument(
        "--exposure",
        default="3/4",
        metavar="Q",
        help="the share of a node's neighbours that must be in its arm for it to be exposed (3/4)",
    )


def add_arms(group: Any, schemes: str) -> None:
    group.add_argument(
        "--arms", metavar="NAME=SHARE,…", help="the arms, control first (control=0.5,treatment=0.5)"
    )
    group.add_argument(
        "--scheme",
        default="blocked",
        metavar="NAME",
        help=f"{schemes} (blocked)",
    )


def add_circles(group: Any) -> None:
    group.add_argument(
        "--circles", choices=CIRCLE_METHODS, default="potts", help="how to split ego-nets (potts)"
    )
    group.add_argument(
        "--resolution",
        type=float,
        metavar="X",
        help=f"higher gives smaller, denser circles ({DEFAULT_RESOLUTION})",
    )
    group.add_argument(
        "--colours",
        type=int,
        metavar="N",
        help="more give more and smaller tasks, and the same rows (by the graph and the cores)",
    )


def add_local_limit(group: Any) -> None:
    group.add_argument(
        "--local-limit",
        type=int,
        default=DEFAULT_LOCAL_LIMIT,
        metavar="EDGES",
        help="at or below this, one task finishes the work; "
        f"0 keeps it distributed ({DEFAULT_LOCAL_LIMIT:,})",
    )


def count_or(word: str, meaning: object) -> Callable[[str], object]:
    """The type of an option that takes a whole number or one word."""

    def parse(text: str) -> object:
        if text == word:
            return meaning
        if not text.removeprefix("-").isdecimal():
            raise argparse.ArgumentTypeError(f"{text!r} is neither a whole number nor {word!r}")
        return int(text)

    return parse


def _setting(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not key or not equals:
        raise argparse.ArgumentTypeError("it needs the form KEY=VALUE")
    return key, value
