"""Writing a table in a random one of the ways that people and programs save it."""

import gzip
import random

NAMES = ["Zoë", "Åke", "Inês", "Björn", "NA", "null", "007", "7", "O'Neil", "a.b@c.de"]
AWKWARD_NAMES = ["Doe, J.", 'Roe "R"', "Mary Ann", "x;y", "=1+1", "<b>"]
HEADERS = [
    ("src", "dst"),
    ("Source", "Target"),
    ("FROM", "TO"),
    ("user_id", "friend_id"),
    ("node1", "node2"),
]


def random_edge_file(seed):
    """The file's bytes, and its rows as (src, dst, weight) in text."""
    choose = random.Random(seed)
    ids = choose.choice(
        [
            [str(n) for n in range(50, 62)],
            NAMES,
            NAMES + AWKWARD_NAMES,
            [str(2**62 + n) for n in range(8)],
        ]
    )
    ring = choose.sample(ids[:4], 4) + ids[4:]
    pairs = list(zip(ring, ring[1:] + ring[:1], strict=True))
    edges = [(*pair, str(choose.randrange(1, 40) / 4)) for pair in pairs]
    header = choose.choice([None, *HEADERS])
    return saved(choose, header and (*header, "weight"), edges), edges


def saved(choose, header, rows):
    sep = choose.choice(",;\t| ")
    quote_all, padding = choose.random() < 0.25, choose.choice(["", "", " "])

    def line(cells):
        quoted = [
            '"' + c.replace('"', '""') + '"'
            if quote_all or set(c) & {sep, '"'} or (sep == " " and not c)
            else c
            for c in cells
        ]
        return (sep + padding).join(quoted)

    if sep == ";" and choose.random() < 0.5:
        rows = [(*row[:-1], row[-1].replace(".", ",")) for row in rows]
    if header and sep != " " and choose.random() < 0.3:
        header, rows = ("", *header), [(str(index), *row) for index, row in enumerate(rows)]
    lines = [line(row) for row in rows]
    if choose.random() < 0.3:
        lines.insert(
            choose.randrange(1, len(lines)), choose.choice(["", "  ", sep * 2, "# a remark, here"])
        )
    top = choose.choice(
        [[], [], ["# made on Monday"], ["Friend export, March", ""] if header else []]
    )
    line_end = choose.choice(["\n", "\r\n", "\r"])
    text = line_end.join(top + ([line(header)] if header else []) + lines) + choose.choice(
        ["", line_end, line_end * 3]
    )
    content = text.encode(
        choose.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
    )
    return gzip.compress(content) if choose.random() < 0.2 else content
