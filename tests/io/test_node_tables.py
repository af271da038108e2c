import random

import pytest

import netexp_spark as ne
from netexp_spark import read_assignment, read_outcomes
from tests.io.dialects import NAMES, saved
from tests.support import as_dict

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("seed", range(6))
def test_outcomes_in_a_random_dialect_read_back(spark, write, seed):
    choose = random.Random(seed)
    values = {name: choose.choice([None, choose.randrange(-(10**6), 10**6) / 16]) for name in NAMES}
    rows = [
        (name, choose.choice(["NA", "nan", "NULL"]) if v is None else str(v))
        for name, v in values.items()
    ]
    path = write(saved(choose, ("User ID", "Spend"), rows))
    assert as_dict(read_outcomes(spark, path, ["spend"]), "spend") == values


def test_each_column_has_its_own_way_of_writing_numbers(spark, write):
    path = write(
        "id\ta\tb\tc\td\n1\t1,234.5\t1.234,5\tTRUE\t−1e-3\n2\t1,234\t1.234\tfalse\t\n3\t.5\t1 "
        "234,5\t#N/A\t+2\n"
    )
    rows = sorted(map(tuple, read_outcomes(spark, path, list("abcd")).collect()))
    assert rows == [
        (1, 1234.5, 1234.5, 1, -0.001),
        (2, 1234, 1234, 0, None),
        (3, 0.5, 1234.5, None, 2),
    ]


def test_numbers_that_could_be_read_two_ways(spark, write):
    path = write("id\ty\n1\t12\n2\t1,234\n")
    with pytest.raises(ne.InputError, match=r"line 3.*--decimal point or --decimal comma"):
        read_outcomes(spark, path, ["y"], skip_bad_rows=True)
    assert as_dict(read_outcomes(spark, path, ["y"], decimal="comma"), "y") == {1: 12, 2: 1.234}


@pytest.mark.parametrize("value", ["12%%", "5 kg", "yes", '"1,5"', "1e999"])
def test_a_metric_that_is_not_a_number_is_refused_by_name(spark, write, value):
    with pytest.raises(
        ne.InputError, match=r"line 3: the value .* in column 'y' is not a finite number"
    ):
        read_outcomes(spark, write(f"id,y\n1,0.5\n2,{value}\n"), ["y"])


@pytest.mark.parametrize(
    ("content", "clusters"),
    [
        ("1 7\n2 7\n", {1: 7, 2: 7}),
        ("Community,size,Node\n07,2,1\n7,2,2\n", {1: "07", 2: "7"}),
        (",cluster\nann,1.0\n", {"ann": 1}),
    ],
)
def test_clusters(spark, write, content, clusters):
    assert as_dict(ne.read_clusters(spark, write(content)), "cluster") == clusters


def test_a_column_that_cannot_be_guessed_is_asked_for(spark, write):
    path = write("id,village,got_it\n1,a,0\n")
    with pytest.raises(ne.InputError, match="Say which it is with --cluster"):
        ne.read_clusters(spark, path)
    with pytest.raises(ne.InputError, match="Say which it is with --assignment-arm"):
        read_assignment(spark, path, prefix="assignment-")
    found = read_assignment(spark, path, arm="got_it", cluster="village").first()
    assert found.asDict() == {"id": 1, "arm": 0, "cluster": "a"}


def test_none_among_numbered_arms_is_a_gap_but_among_names_is_a_name(spark, write):
    with pytest.raises(ne.InputError, match="line 3: the arm in column 'arm' is missing"):
        read_assignment(spark, write("id,arm\n1,0\n2,None\n3,1\n"))
    assert as_dict(read_assignment(spark, write("id,arm\n1,EU\n2,None\n")), "arm") == {
        1: "EU",
        2: "None",
    }
