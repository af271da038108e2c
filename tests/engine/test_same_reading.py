"""Where the two engines' own SQL and readers differ, netexp gives one answer on both."""

import math
import operator
import random
from datetime import date
from decimal import Decimal

import pyarrow as pa
import pytest

import netexp_spark as ne
from netexp_spark.engine.session import engine_of
from netexp_spark.engine.splits import splits_of
from netexp_spark.runtime.errors import NeedsSpark
from netexp_spark.runtime.store import LocalStore
from tests.support import ON_EMBEDDED, edges_of, rows_of

COLUMNS = {
    "id": list(range(7)),
    "n": [0, -1, 2**53 + 1, 2**53, 4, None, 2**63 - 1],
    "x": [0.1, -0.0, math.nan, -math.nan, 4.0, None, 1e-30],
    "f": pa.array([0.1, 0.5, None, 4, -1, 0, 2], pa.float32()),
    "s": ["a", "A", "é", "", "a_c", None, "a\nc"],
    "day": [date(2026, 1, day) for day in range(1, 7)] + [None],
    "ok": [True, False, None, True, False, None, True],
}
SELECTED = {
    "x = 0.1": [0],
    "f = 0.1": [],
    "x = 0": [1],
    "x > 0 AND x < 1e-3": [6],
    "x > 1E9": [2, 3],
    "x = x": [0, 1, 2, 3, 4, 6],
    "n = 9007199254740993": [2],
    "n > 9007199254740992.5": [2, 6],
    "n = x": [4],
    "n not between -1 and 3.5": [2, 3, 4, 6],
    "not n in (0, 4) or s is null": [1, 2, 3, 5, 6],
    "n NOT IN (0, -1, 4)": [2, 3, 6],
    "not ok and n <> -1 or id == 0": [0, 4],
    "ok = false": [1, 4],
    "s is not null and `S` > 'Z'": [0, 2, 4, 6],
    's in ("a", "é")': [0, 2],
    "s = ''": [3],
    "s like 'a_c'": [4, 6],
    "s not like 'a%'": [1, 2, 3],
    "s like '.'": [],
    "day >= '2026-01-05'": [4, 5],
}


@pytest.fixture(scope="module")
def select_ids(spark):
    """A function that gives the ids of the rows of `COLUMNS` that a condition selects."""
    frame = engine_of(spark).from_driver(pa.table(COLUMNS))
    return lambda where: [
        id for (id,) in rows_of(frame.where(engine_of(spark).condition(frame, where)).select("id"))
    ]


def test_conditions_select_the_rows_that_spark_does(select_ids):
    assert {where: select_ids(where) for where in SELECTED} == SELECTED


def test_random_conditions_follow_three_valued_logic(select_ids):
    draw = random.Random(1)
    signs = {"<": operator.lt, "=": operator.eq, "!=": operator.ne, ">=": operator.ge}

    def condition(depth):
        """A random condition's text, and its value in each row: 0 false, 1 null or 2 true."""
        if not depth:
            sign, value = draw.choice(list(signs)), draw.choice(["-1", "0", "3.5", "4.0"])
            truths = [1 if n is None else 2 * signs[sign](n, Decimal(value)) for n in COLUMNS["n"]]
            return f"n {sign} {value}", truths
        (one, ones), (other, others) = condition(depth - 1), condition(draw.randrange(depth))
        word, join = draw.choice([("and", min), ("or", max)])
        return f"(not {one} {word} {other})", list(map(join, (2 - t for t in ones), others))

    for where, truths in (condition(3) for _ in range(15)):
        assert select_ids(where) == [id for id, truth in enumerate(truths) if truth == 2], where


@ON_EMBEDDED
@pytest.mark.parametrize(
    "where",
    [
        *("s > 4", "n = '4'", "n % 2 = 0", "hash(s) > 0", r"s = 'a\nc'", "s = 'a''c'", "n = 4L"),
        *("s rlike 'a'", "day > '2026-1-5'", "day < current_date", "n in (4, 4e0)", "n", "ok = 1"),
        *("n in (select 1)", "n = 4 -- or 1", "s like 'a!_' escape '!'", "n is true", "n <=> 4"),
    ],
)
def test_other_conditions_are_left_to_spark(select_ids, where):
    with pytest.raises(NeedsSpark, match="--engine spark"):
        select_ids(where)


def test_only_ascii_digits_make_numbers(spark, write):
    path = write("src,dst\n1٢,2\n٣.٠,2\n")
    assert edges_of(ne.read_graph(spark, path)) == {frozenset(("1٢", "2")), frozenset(("٣.٠", "2"))}
    with pytest.raises(ne.InputError, match="line 3: the value '1٢' in column 'y' is not a finite"):
        ne.read_outcomes(spark, write("id,y\n1,5\n2,1٢\n"), ["y"])


@pytest.mark.parametrize("line", ['{"id": 2, "y": 1', "7", "[{}]", '{"id": 2} {"id": 3}', "null"])
def test_a_corrupt_json_line_is_named(spark, write, line):
    path = write(f'{{"id": 1, "y": 2}}\n{line}\n', "table.jsonl")
    with pytest.raises(ne.InputError, match="line 2: it is not one JSON object"):
        ne.read_outcomes(spark, path, ["y"])


def test_json_values_keep_their_digits(spark, write):
    lines = '{"id": 9007199254740993, "y": 1e-7}\n{"id": 12345678.0, "y": true, "z": [1]}\n'
    found = ne.read_outcomes(spark, write(lines, "table.jsonl"), ["y"])
    assert rows_of(found) == [(12345678, 1.0), (2**53 + 1, 1e-7)]


def test_the_fault_that_is_shown_is_in_the_first_file_that_has_one(spark, write, tmp_path):
    for number in range(9):
        write("1,2\n3,4\n" + "5\n" * (number > 2), f"parts/{number}.csv")
    with pytest.raises(ne.InputError, match=f"^{tmp_path}/parts/3.csv, line 3"):
        ne.read_graph(spark, tmp_path / "parts")


@pytest.mark.parametrize("seed", range(30))
def test_splits_and_chunks_give_each_line_once(write, monkeypatch, seed):
    draw = random.Random(seed)
    text = b"".join(draw.choices([b"a", b"bc", b"\n", b"\r", b"\r\n"], k=60))
    monkeypatch.setattr("netexp_spark.engine.splits._CHUNK_BYTES", draw.randint(1, 9))
    monkeypatch.setattr("netexp_spark.engine.splits._MOST_SPLIT_BYTES", draw.randint(1, 30))
    splits = splits_of(LocalStore(), [str(write(text))], 2, whole=False)
    read = b"".join(batch["text"][0].as_py() for split in splits for batch in split.lines())
    assert read == b"".join(line + b"\n" for line in text.splitlines())
