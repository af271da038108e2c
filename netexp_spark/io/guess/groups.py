"""Which columns hold the arm and the cluster."""

from collections.abc import Sequence

from netexp_spark.io import names
from netexp_spark.io.guess.column_values import MOST_COLUMNS_TRIED, ColumnValues, values_of
from netexp_spark.io.names import IdName
from netexp_spark.io.options import NO_COLUMN
from netexp_spark.io.table import Table
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError

_CLUSTER_NAMES = (
    *("cluster", "clusterid", "community", "communityid", "partition"),
    *(noun + end for noun in ("cluster", "community") for end in ("label", "name", "no", "number")),
)
_ARM_NAMES = ("arm", "variant", "treatment", "treated", "condition", "group")
_ARM_WORDS = {*_ARM_NAMES, "variation", "assignment", "assigned", "bucket", "cell"}
_CLUSTER_WORDS = {"cluster", "community"}
_CONTROL_LABELS = ("control", "ctrl", "holdout")
_MOST_SUSPECTS = 3
_FEWEST_GROUPS = 10  # fewer may be versions of the treatment, and not what was randomised
# By chance, each row beyond a group's first shares that one's arm about half the time.
_LEAST_AGREEMENTS = 20
_MOST_SPLIT = 0.2  # groups that have several arms, for each of the smallest arm's whole ones


def find_arm(table: Table, taken: Sequence[int | None]) -> int:
    """Find the column of the arm that was assigned.

    Other columns may have similar names, such as one for who took the treatment up, or an age
    group. Their values then decide.
    """
    usual = [at for at in table.positions_of(_ARM_NAMES) if at not in taken]
    if usual and table.positions_of(["arm"]) == usual[:1]:
        return usual[0]
    possible = usual + [at for at in _with_words(table, _ARM_WORDS) if at not in (*usual, *taken)]
    if not possible:
        raise table.missing_column_error("arm")
    if len(possible) == len(usual) == 1:
        return usual[0]
    with values_of(table, possible) as values:
        controlled = [at for at in possible if values.holds_any(at, _CONTROL_LABELS)]
        # A name such as age_group counts only if its values speak for it.
        rivals = [
            at
            for at in possible
            if at in (*usual, *controlled) or (usual and _is_surely_arm(table.columns[at]))
        ]
        rivals = [at for at in rivals if values.count_distinct(at) > 1] or rivals
        if not rivals:
            raise table.missing_column_error("arm")
        if all(values.determines(other, rivals[0]) for other in rivals[1:]):
            return rivals[0]  # the other columns only subdivide this one's arms
        if len(controlled) == 1 and names.plain(table.columns[controlled[0]]) != "treated":
            return controlled[0]
    raise table.ambiguity_error(rivals, "the arm", table.options.flag("arm"))


def find_group(table: Table, name: str, taken: Sequence[int | None] = ()) -> int | None:
    """Find the column of clusters or communities, if one has a usual name for them."""
    named = [at for at in table.positions_of([name, f"{name}id"]) if at not in taken]
    usual = named or [at for at in table.positions_of(_CLUSTER_NAMES) if at not in taken]
    # A folder named partition=N is not a cluster: Kafka's connectors name their output so.
    usual = [at for at in usual if at < table.own_width or table.columns[at] != "partition"]
    if len(usual) > 1:
        with values_of(table, usual) as values:
            if not all(values.group_alike(usual[0], other) for other in usual[1:]):
                raise table.ambiguity_error(usual, f"the {name}", table.options.flag(name))
    return next(iter(usual), None)


def find_randomised_groups(
    table: Table, node: int | None, arm: int, taken: Sequence[int]
) -> int | None:
    """In an assignment without a column named for its clusters, find one by its values.

    If whole clusters were randomised, standard errors that treat nodes as units are far too small.
    """
    spare = table.unused_columns(arm, *taken) + list(range(table.own_width, len(table.columns)))
    spare = [at for at in spare if at not in (arm, *taken)]
    named = named_like_clusters(table, [arm, *taken])
    if not (tried := list(dict.fromkeys([*named, *spare]))[:MOST_COLUMNS_TRIED]):
        return None
    with values_of(table, [arm, *tried, *([] if node is None else [node])]) as values:
        groups = {at: count_whole_groups(values, at, arm) for at in tried}
        if node is not None and any(groups.values()) and not values.is_unique(node):
            groups = {
                at: n and _count_groups_of_nodes(values, node, at, arm) for at, n in groups.items()
            }
    found = [at for at in tried if is_clustering(table, at, groups[at])]
    flag = table.options.flag("cluster")
    if found:
        # Of schools and their classes, the larger groups give the error that is safe for both.
        at = min(found, key=lambda at: (at not in named, groups[at]))
        progress.warn(
            f"In {table.name}, each value of {table.title_of(at)} has one arm, so it was taken "
            f"for the cluster. If nodes were randomised one by one, pass {flag} {NO_COLUMN}."
        )
        return at
    for at in filter(groups.get, tried):
        raise InputError(
            f"In {table.name}, each of the {groups[at]} values of {table.title_of(at)} has one "
            f"arm. If those were randomised whole, name that column with {flag}. If nodes were "
            f"randomised one by one, pass {flag} {NO_COLUMN}."
        )
    return None


def named_like_clusters(table: Table, taken: Sequence[int]) -> list[int]:
    return [at for at in _with_words(table, _CLUSTER_WORDS) if at not in taken]


def could_be_groups(table: Table, taken: Sequence[int]) -> list[int]:
    """The columns that are named as clusters, and then those named as ids, such as `school_id`."""
    titles = enumerate(table.columns if table.has_names else ())
    keys = [at for at, name in titles if names.id_name(name) == IdName.OTHER and at not in taken]
    keys = [at for at in keys if not names.names_a_person(table.columns[at])]
    return list(dict.fromkeys([*named_like_clusters(table, taken), *keys]))[:_MOST_SUSPECTS]


def is_clustering(table: Table, at: int, groups: int) -> bool:
    """Whether this many whole groups are surely the clusters."""
    return groups >= (1 if at in named_like_clusters(table, []) else _FEWEST_GROUPS)


def count_whole_groups(values: ColumnValues, at: int, arm: int) -> int:
    """How many groups a column divides the arms into, or 0 unless they were randomised whole."""
    groups, mixed, whole_by_arm, agreements = values.nesting(at, arm)
    # A node or two in the wrong arm do not make the rest any less of a cluster.
    fewest = min(whole_by_arm, default=0)
    is_whole = len(whole_by_arm) > 1 and fewest > 1 and mixed <= _MOST_SPLIT * fewest
    return groups if is_whole and agreements >= _LEAST_AGREEMENTS else 0


def _count_groups_of_nodes(values: ColumnValues, node: int, at: int, arm: int) -> int:
    """In a log, a node's own rows share its arm, and so do those of each of its sessions."""
    by_node = ColumnValues(
        values.rows.select(*(f"v{index}" for index in (node, at, arm))).distinct()
    )
    return count_whole_groups(by_node, at, arm) if values.determines(node, at) else 0


def _is_surely_arm(name: str) -> bool:
    """Whether the name has only words about experiments, as `assigned` and `test_group` do."""
    return set(names.words_in(name)) <= _ARM_WORDS | {"test", "experiment", "exp", "ab", "name"}


def _with_words(table: Table, words: set[str]) -> list[int]:
    columns = table.columns if table.has_names else []
    return [at for at, name in enumerate(columns) if words.intersection(names.words_in(name))]
