import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.lab import TIMES, assert_study, long, read_aloud, saved

import famm_core as famm

KEYS = {"curve": "id", "t": "time"}
OFFSETS = np.repeat(np.arange(12), 8)
STAMPS = pd.Timestamp("2024-03-01 22:00") + pd.to_timedelta(np.tile(TIMES, 12) + 24.25 * OFFSETS, unit="h")


def monitor(start, hours, zone="America/New_York"):
    stamps = pd.date_range(start, periods=hours, freq="h", tz=zone)
    return pd.DataFrame({"id": "a", "time": stamps, "glucose": 100.0 + np.arange(hours), "sex": "f"})


@pytest.mark.parametrize(
    ("times", "grid"),
    [
        (STAMPS, TIMES),
        (STAMPS.strftime("%d.%m.%Y %H:%M"), TIMES),
        (
            pd.Timestamp("2024-03-01") + pd.to_timedelta(np.tile(2 * TIMES, 12) + 9 * OFFSETS, unit="D"),
            2 * TIMES,
        ),
        (1.7e9 + 1000.1 * OFFSETS + np.tile(TIMES / 5, 12), TIMES / 5),
    ],
)
def test_curves_recorded_apart_are_noticed_and_aligned(tmp_path, times, grid):
    path = saved(tmp_path, long().assign(time=times))
    assert "since='start'" in read_aloud(path, **KEYS)[1]
    assert_study(famm.read(path, **KEYS, since="start"), grid)
    assert len(famm.read(path, **KEYS, since="1970")["Y"].grid) == 96


def test_each_curve_passes_midnight_on_its_own():
    assert_study(famm.read(long().assign(time=STAMPS.strftime("%H:%M")), **KEYS, since="start"), TIMES)


def test_days_follow_the_local_clock(tmp_path):
    table = monitor("2024-01-10 22:00", 28)
    naive, utc = (
        table.assign(time=table.time.dt.tz_localize(None)),
        table.assign(time=table.time.dt.tz_convert("UTC")),
    )
    for source, since in [
        *(
            (each, "midnight")
            for each in (table, naive, saved(tmp_path, table), saved(tmp_path, naive, "naive.csv"))
        ),
        (saved(tmp_path, utc, "utc.csv"), "midnight America/New_York"),
    ]:
        data = famm.read(source, **KEYS, since=since)
        assert list(data["date"]) == ["2024-01-10", "2024-01-11", "2024-01-12"]
        assert (list(data["day"]), list(data["sex"])) == ([1, 2, 3], ["f"] * 3)
        assert_array_equal(data["glucose"].grid, np.arange(24))
        assert_array_equal(data["glucose"].values[1], 102 + np.arange(24))
    assert "is in UTC" in read_aloud(utc, **KEYS, since="midnight")[1]
    with pytest.raises(famm.DataError, match="have none"):
        famm.read(naive, **KEYS, since="midnight Europe/Oslo")


def test_a_day_may_start_at_any_time_and_one_recording_needs_no_id():
    data = famm.read(monitor("2024-01-10 18:00", 48)[["time", "glucose"]], t="time", since="18:00")
    assert_array_equal(data["Y"].grid, np.arange(18, 42))
    assert_array_equal(data["Y"].values, 100 + np.arange(48).reshape(2, 24))


@pytest.mark.parametrize("zoned", [True, False])
def test_days_on_which_the_clock_changes(zoned):
    spring, autumn = monitor("2024-03-10", 23), monitor("2024-11-03", 25)
    for table in () if zoned else (spring, autumn):
        table["time"] = table.time.dt.tz_localize(None)
    assert 2 not in famm.read(spring, **KEYS, since="midnight")["glucose"].grid
    data, said = read_aloud(autumn, **KEYS, since="midnight")
    assert_allclose(data["glucose"].values[0, :3], [100, 101.5, 103])
    assert "set back" in said


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({**KEYS, "since": "dawn"}, "Give 'start'"),
        ({**KEYS, "since": "midnight Mars/Olympus"}, "zone"),
        ({**KEYS, "since": "midnight"}, "needs dates"),
        ({"since": "start"}, "t="),
    ],
)
def test_faults_are_named(options, message):
    with pytest.raises(famm.DataError, match=message):
        famm.read(long(), **options)


@pytest.mark.parametrize("minutes", [5, 60])
@pytest.mark.parametrize(
    ("start", "zone"),
    [
        ("2024-03-30 20:00", "Europe/Berlin"),
        ("2024-10-26 20:00", "Europe/London"),
        ("2024-03-09 20:00", "America/Chicago"),
        ("2024-11-02 20:00", "America/New_York"),
        ("2024-10-05 20:00", "Australia/Sydney"),
    ],
)
def test_stamps_without_a_zone_across_a_change_of_the_clock(start, zone, minutes):
    elapsed = np.arange(0, 720, minutes) * 60 + np.arange(720 // minutes)  # A logger's clock drifts.
    stamps = pd.Timestamp(start, tz=zone) + pd.to_timedelta(elapsed, unit="s")
    one = pd.DataFrame({"time": stamps.tz_localize(None), "Y": np.sqrt(elapsed)})
    table = pd.concat([one.assign(id="a"), one.assign(id="b")]).sort_index(kind="stable")
    for source in (table, table[::-1]):
        assert "changed for summer time" in read_aloud(source, **KEYS, since="start")[1]
        famm.read(source, **KEYS, since="start UTC")
        if minutes < 60:
            curves = famm.read(source, **KEYS, since=f"start {zone}")["Y"]
            assert_allclose(curves.grid, elapsed / 3600)
            assert_allclose(curves.values, [np.sqrt(elapsed)] * 2)


def test_an_hour_that_comes_twice_or_never():
    def naive(start, zone="America/New_York"):
        table = monitor(start, 12, zone)
        return table.assign(time=table.time.dt.tz_localize(None))

    since = "start America/New_York"
    assert_array_equal(
        famm.read(naive("2024-11-02 20:00"), **KEYS, since=since)["glucose"].grid, np.arange(12)
    )
    assert "does not tell" in read_aloud(naive("2024-11-02 20:00", "UTC"), **KEYS, since=since)[1]
    with pytest.raises(famm.DataError, match="skipped"):
        famm.read(naive("2024-03-09 20:00", "UTC"), **KEYS, since=since)
    assert not read_aloud(naive("2024-03-16 20:00").drop(index=6), **KEYS, since="start")[1]
