"""Dates and times as people export them, beside pandas."""

import pandas as pd
import pytest

import netexp_spark as ne
from netexp_spark.io.times import Times, looks_like_time
from tests.support import as_dict, frame_of

MOMENTS = pd.Series(
    pd.to_datetime(["2027-01-04 00:30:09", "2027-03-25 12:05:00", "2026-12-31 23:59:59"])
)
UNIX = (MOMENTS - pd.Timestamp(0)) // pd.Timedelta("1s")
DAYS = UNIX // 86_400 * 86_400
SPELLINGS = {
    "%Y-%m-%d": DAYS,
    "%Y%m%d": DAYS,
    "%d.%m.%Y": DAYS,
    "%m/%d/%y": DAYS,
    "%d-%b-%y": DAYS,
    "%B %d, %Y": DAYS,
    "%Y/%m/%d %H:%M": UNIX // 60 * 60,
    "%Y-%m-%dT%H:%M:%S.%fZ": UNIX,
    "%Y-%m-%d %H:%M:%S UTC": UNIX,
    "%Y-%m-%d %H:%M:%S-03:30": UNIX + 12_600,
    "%Y-%m-%d %H:%M:%S.123 +0100": UNIX - 3600,
    "%m/%d/%Y %I:%M:%S %p": UNIX,
    "%a %b %d %H:%M:%S +0000 %Y": UNIX,
    "%a %b %d %H:%M:%S %Y": UNIX,
}


def seconds(spark, values, border=0):
    rows = frame_of(spark, id=list(range(len(values))), at=values).repartition(2)
    found = as_dict(Times(rows, "at", "The column").with_seconds("seconds", border), "seconds")
    return [found[at] for at in range(len(values))]


def test_every_spelling(spark):
    for spelling, expected in SPELLINGS.items():
        texts = MOMENTS.dt.strftime(spelling).tolist()
        assert all(looks_like_time(text, may_be_number=True) for text in texts), spelling
        assert seconds(spark, [*texts, "", "NA"]) == [*expected, None, None], spelling
    typed = MOMENTS.astype("datetime64[us]")
    for values in (
        UNIX,
        UNIX * 1000,
        UNIX + 0.25,
        UNIX / 86_400 + 25_569,
        typed,
        typed.dt.tz_localize("UTC"),
    ):
        assert seconds(spark, values) == UNIX.tolist(), values.dtype
    assert seconds(spark, ["46391", "46391.25"]) == [DAYS[0], DAYS[0] + 6 * 3600]
    assert seconds(spark, MOMENTS.dt.date) == DAYS.tolist()


def test_a_date_that_could_be_either_is_refused_only_if_that_matters(spark):
    days = ["03/04/2027", "05/04/2027"]
    assert len(seconds(spark, days, border=pd.Timestamp("2027-02-01").timestamp())) == 2
    with pytest.raises(ne.InputError, match="the day or the month could come first"):
        seconds(spark, days, border=pd.Timestamp("2027-04-01").timestamp())
    for days in (["2027-01-04", "soon"], ["13/01/2027", "01/13/2027"]):
        with pytest.raises(ne.InputError, match="is not a date"):
            seconds(spark, days)


@pytest.mark.parametrize(
    "text", ["1.2.10", "12:30", "May", "room 12-14", "7", "1700000000", "v2-3-11"]
)
def test_other_text_is_no_date(text):
    assert not looks_like_time(text, may_be_number=False)
