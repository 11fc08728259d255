"""Dates and times of day in separate columns, and stamps that could be misread."""

import numpy as np
import pandas as pd
import pytest
from support.lab import TIMES, assert_study, long, read_aloud, saved

import famm_core as famm

AT = pd.Timestamp("2024-01-13 22:00") + pd.to_timedelta(long().time + 24 * (long().index // 8), unit="h")
TEXT = long().assign(date=AT.dt.strftime("%d/%m/%Y"), time=AT.dt.strftime("%H:%M"))
OPTIONS = {"curve": "id", "t": "time", "date": "date"}


@pytest.mark.parametrize(
    ("date", "time", "date_format"),
    [
        (TEXT.date, TEXT.time, None),
        (TEXT.date, TEXT.time, "%d/%m/%Y"),
        (AT.dt.date, AT.dt.time, None),
        (AT.dt.normalize(), AT - AT.dt.normalize(), None),
        (AT.dt.strftime("%Y%m%d").astype(int), AT.dt.strftime("%I:%M %p"), None),
        (AT.dt.strftime("%y%m%d"), AT.dt.strftime("%H%M").astype(int), "%y%m%d %H%M"),
    ],
)
def test_dates_join_the_times_of_day(date, time, date_format):
    table, options = long().assign(date=date, time=time), OPTIONS | {"date_format": date_format}
    assert_study(famm.read(table, since="start", **options), TIMES)
    nights = famm.read(table, since="18:00", **options)
    assert_study(nights, 22 + TIMES)
    assert list(nights["date"]) == [f"2024-01-{day}" for day in range(13, 25)]


def test_dates_may_be_the_keys_of_folders(tmp_path):
    TEXT.assign(date=AT.dt.strftime("%Y-%m-%d")).to_parquet(tmp_path / "study", partition_cols=["date"])
    assert_study(famm.read(tmp_path / "study", since="start", **OPTIONS), TIMES)


def test_half_a_stamp_names_the_option(tmp_path):
    path, advice = saved(tmp_path, TEXT), "t='time' and date='date'"
    assert advice in read_aloud(path, curve="id", t="time")[1]
    with pytest.warns(famm.DataWarning, match=advice), pytest.raises(famm.DataError, match="repeats"):
        famm.read(path, curve="id", t="date", since="1970")


def test_the_date_of_a_visit_is_a_covariate():
    visits = TEXT.assign(
        date=np.repeat(TEXT.date[::8].to_numpy(), 8), time=[f"8:{m}0" for m in "012345"] * 16
    )
    data = famm.read(visits[visits.index % 8 < 6], curve="id", t="time")
    assert data["date"][1] == "14/01/2024"


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (AT.dt.strftime("%y/%m/%d %H:%M"), "the year or the day may come first"),
        (AT.astype(str) + np.where(long().time > 1, "+02:00", ""), "has no zone"),
    ],
)
def test_stamps_with_two_readings_are_refused(times, message):
    with pytest.raises(famm.DataError, match=message):
        famm.read(long().assign(time=times), curve="id", t="time", since="start")
