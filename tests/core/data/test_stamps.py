"""Time stamps that are read as a day and a time of day, against the instants that were written."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import famm_core as famm
from famm_core.data import stamps

WRITTEN = pd.date_range("2024-03-29", periods=150, freq="50min")
FORMS = {
    "iso": (lambda at: f"{at:%Y-%m-%dT%H:%M:%S}", None),
    "day first": (lambda at: f"{at:%d.%m.%Y %H:%M}", None),
    "unpadded": (lambda at: f"{at.month}/{at.day}/{at.year} {at.hour}:{at:%M}", None),
    "twelve hours": (lambda at: f"{at:%b %d, %Y %I:%M %p}", None),
    "bare midnights": (lambda at: str(at).removesuffix(" 00:00:00"), None),
    "stated": (lambda at: f"{at:%d/%m/%y %H:%M}", "%d/%m/%y %H:%M"),
    "year last": (lambda at: f"{at:%b %d %H:%M %y}", "%b %d %H:%M %y"),
}


@pytest.fixture(autouse=True)
def by_parts(monkeypatch):
    monkeypatch.setattr(stamps, "_MANY", 0)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_instants(form):
    write, date_format = FORMS[form]
    found = stamps.read_stamps(np.array([*map(write, WRITTEN), None], object), "time", date_format)
    assert_array_equal(found.utc.view("datetime64[us]"), [*WRITTEN.to_numpy(), np.datetime64("NaT")])
    assert found.local is None


def test_every_second_of_a_day():
    seconds = np.datetime64("2024-02-28T12:00:00") + np.arange(90_000)
    found = stamps.read_stamps(seconds.astype("S24"), "time", None)
    assert_array_equal(found.utc.view("datetime64[us]"), seconds)


def test_offsets_give_the_instant_and_the_local_clock():
    shown = WRITTEN.tz_localize("UTC").tz_convert("Europe/Oslo")  # Summer time starts among them.
    found = stamps.read_stamps(np.array([at.isoformat() for at in shown], "S"), "time", None)
    assert_array_equal(found.utc.view("datetime64[us]"), WRITTEN)
    assert_array_equal(found.local.view("datetime64[us]"), shown.tz_localize(None))


@pytest.mark.parametrize(
    "stray", ["12:30", "2024-02-30 08:00", "2024-03-01 25:00", "2024-03-01 25:00:00", "2024-03-01 08:61:00"]
)
def test_a_stray_is_quoted_whole(stray):
    with pytest.raises(famm.DataError, match=f"holds '{stray}'"):
        stamps.read_stamps(np.array([*map(str, WRITTEN), stray], object), "time", None)
