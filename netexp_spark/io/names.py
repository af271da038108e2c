"""What a column's name suggests that it holds: a node's id, an edge's end or an attribute."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import product

# Pairs of names for an edge's ends, by rank. Later ranks more often name something else.
_END_PAIRS = [
    [tuple(pair.split("/")) for pair in rank.split()]
    for rank in (
        "src/dst src/dest src/tgt src/trg src/target source/target",
        """
        source/destination source/dest from/to origin/destination sender/receiver sender/recipient
        follower/followee follower/followed follower/following ego/alter user/friend person/friend
        member/friend user/follower user/contact user/neighbor node/neighbor node/neighbour
        rater/ratee caller/callee
        """,
        "id/friend",
        "name/friend",
        "user/item user/movie",
        "start/end parent/child head/tail left/right first/second",
        "u/v i/j a/b",
    )
]
_NUMBERED_RANK = 1
# Names of this rank, such as a and b, are as likely to be ids as headings.
_SHORT_RANK = len(_END_PAIRS) - 1
_LONE_ENDS = {"src", "dst", "dest", "tgt", "source", "target", "destination", "from", "to"}
_NODE_NOUNS = ["node", "vertex", "user", "uid", "unit", "member", "customer", "person"]
_ID_NAMES = ["id", *_NODE_NOUNS, "name"]
_OTHER_NOUNS = {
    *("account", "email", "login", "handle", "profile", "visitor", "client", "device", "cookie"),
    *("player", "subject", "participant"),
}
_ROW_NOUNS = {"order", "event", "session", "transaction", "purchase", "record", "visit", "invoice"}
_INDEX_NAMES = {"", "unnamed0", "index", "row", "no", "nr", "id", "edge", "edgeid", "rowid"}
_ATTRIBUTES = ("weight", "type", "timestamp", "time", "date", "rating", "count")
_ATTRIBUTE_WORDS = {
    *_ATTRIBUTES,
    *("since", "until", "created", "updated", "ts", "year", "month", "day", "duration"),
    *("score", "strength", "amount", "sign", "distance", "cost", "label", "kind"),
}


class IdName(IntEnum):
    """How strongly a column's name says that it identifies a node."""

    OTHER = 1  # school_id or account
    FIRST = 2  # the name says nothing, but the column comes first
    NAME = 3  # name or user_name
    BARE = 4  # id
    NODE = 5  # user_id or node
    SHARED = 6  # what the ids are called in the table that this one is joined to


@dataclass(frozen=True)
class EndPair:
    """Two columns whose names could be an edge's ends. Rank 0 is the likeliest."""

    rank: int
    stems: tuple[str, ...]
    ends: tuple[int, int]
    named: int = 0  # how many of the two hold names, such as user_name, and not ids

    @property
    def are_alike(self) -> bool:
        """Whether both columns hold ids, or both hold names."""
        return self.named != 1


def plain(name: str) -> str:
    """A name without letter case, punctuation or spaces."""
    return re.sub(r"[\W_]+", "", name.casefold())


def words_in(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def end_pairs(names: Sequence[str]) -> list[EndPair]:
    """Every pair of columns whose names could be an edge's ends, the likeliest first."""
    stems = list(map(_stem, names))
    found = list(_numbered_pairs(names))
    for rank, pairs in enumerate(_END_PAIRS):
        for pair in pairs:
            places = ([at for at, stem in enumerate(stems) if stem == end] for end in pair)
            for first, second in product(*places):
                named = _is_name(names[first]) + _is_name(names[second])
                are_ids = all(plain(names[at]) != stems[at] for at in (first, second))
                pair_rank = _NUMBERED_RANK if pair == ("start", "end") and are_ids else rank
                found.append(EndPair(pair_rank, pair, (first, second), named))
    return sorted(found, key=lambda pair: pair.rank)


def end_columns(names: Sequence[str], *, or_short: bool = True) -> tuple[int, int] | None:
    """The positions of the likeliest ends, if any. `or_short` also allows names such as u and v."""
    return next((p.ends for p in end_pairs(names) if or_short or p.rank < _SHORT_RANK), None)


def id_name(name: str) -> IdName | None:
    stem = _stem(name)
    if stem in _ID_NAMES:
        return IdName.NAME if _is_name(name) else IdName.BARE if stem == "id" else IdName.NODE
    is_key = stem in _OTHER_NOUNS or words_in(name)[-1:] in (["id"], ["key"], ["uuid"])
    return IdName.OTHER if is_key and not could_name_row(name) else None


def names_a_person(name: str) -> bool:
    return _stem(name) in (*_NODE_NOUNS, *_OTHER_NOUNS)


def is_heading(fields: Sequence[str]) -> bool:
    """Whether a row's words alone show that it is a header."""
    has_id = any(_stem(field) in _ID_NAMES for field in fields)
    return has_id or end_columns(fields, or_short=False) is not None


def is_end(name: str) -> bool:
    return _stem(name) in _LONE_ENDS


def could_be_node(name: str) -> bool:
    in_a_pair = any(_stem(name) in pair for rank in _END_PAIRS[:2] for pair in rank)
    return in_a_pair or id_name(name) is not None


def could_name_index(name: str) -> bool:
    return plain(name) in _INDEX_NAMES


def could_name_row(name: str) -> bool:
    """Whether the name, such as `index` or `order_id`, could identify a row rather than a node."""
    return could_name_index(name) or _stem(name) in _ROW_NOUNS


def suggests_following(name: str) -> bool:
    return any(word.startswith(("follow", "subscri")) for word in words_in(name))


def is_follower(name: str) -> bool:
    return _stem(name) in ("follower", "subscriber")


def describes_edge(name: str) -> bool:
    return plain(name) in _ATTRIBUTES


def is_attribute(name: str) -> bool:
    """Whether any word in the name suggests an edge's attribute.

    This accepts more than `describes_edge`, including words such as year and label, which may also
    name one side of a bipartite graph.
    """
    return bool(_ATTRIBUTE_WORDS.intersection(words_in(name))) and not could_be_node(name)


def _stem(name: str) -> str:
    """Reduce a name to its main word.

    `FromNodeId` and `from_user` become `from`, and `:START_ID(Person)` becomes `start`.
    """
    bare = plain(re.sub(r"\(.*\)$", "", name))
    return re.sub(r"(?<=.)(node|vertex|user)?(id|name)?$", "", bare, count=1)


def _is_name(name: str) -> bool:
    return plain(name).endswith("name")


def _numbered_pairs(names: Sequence[str]) -> Iterator[EndPair]:
    """Find pairs of names such as node_1 and node_2, or user_a and user_b."""
    marked = [re.fullmatch("(.+?)(?:id)?([12ab])(?:id)?", plain(name)) for name in names]
    for noun, marks in product([*_ID_NAMES, "friend", "v", "n"], ("12", "ab")):
        places = (
            [at for at, found in enumerate(marked) if found and found.groups() == (noun, mark)]
            for mark in marks
        )
        for first, second in product(*places):
            rank = _NUMBERED_RANK + (noun == "name")
            yield EndPair(rank, (noun, marks), (first, second))
