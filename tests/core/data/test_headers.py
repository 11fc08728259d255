import numpy as np
import pandas as pd
import pytest
from support.lab import SUBJECTS, TIMES, Y, assert_study, long, read_aloud, saved, tall, wide

import famm_core as famm

MS = np.arange(-200, 600, 100)
NIGHT = 22 + TIMES


@pytest.mark.parametrize(
    ("headers", "name", "grid", "unit"),
    [
        ("0|250|500|750|1,000|1,250|1,500|1,750", "Y", 500 * TIMES, ""),
        ("0|250|500|750|1.000|1.250|1.500|1.750", "Y", 500 * TIMES, ""),
        ("0|250|500|750|1 000|1 250|1 500|1 750", "Y", 500 * TIMES, ""),
        ("|".join(f"Y_{v:,}" for v in range(0, 2000, 250)), "Y", 500 * TIMES, ""),
        ("|".join(f"{v:.3f}" for v in TIMES), "Y", TIMES, ""),
        ("|".join(f"{v}".replace("-", "–") for v in MS), "Y", MS, ""),
        *(
            ("|".join(f"{p}{v}".replace("-", s) for v in MS), p[0], MS, "")
            for p, s in [("X", "."), ("Y_", "."), ("Y.", "."), ("t_", "m"), ("t_", "neg"), ("t_", "minus_")]
        ),
        ("|".join(f"X{v - 1:g}".replace("-", ".") for v in TIMES), "X", TIMES - 1, ""),
        ("D-2|D-1|D0|D+1|D+2|D+3|D+4|D+5", "D", np.arange(-2, 6), ""),
        ("|".join(f"Day {v:+}" for v in range(-2, 6)), "Day", np.arange(-2, 6), ""),
        ("|".join(f"Y_{v:+}".replace("+0", "0") for v in range(8)), "Y", np.arange(8), ""),
        *(
            ("|".join(f"t_{v:{f}}".replace(".", m) for v in TIMES), "t", TIMES, "")
            for m in "_p"
            for f in ("g", ".1f")
        ),
        ("|".join(f"{v:g}".replace(".", "_") for v in TIMES), "Y", TIMES, ""),
        ("|".join(f"X1_{v}" for v in range(8)), "X1", np.arange(8), ""),
        ("|".join(f"Y_{v:04}" for v in range(0, 80, 10)), "Y", np.arange(0, 80, 10), ""),
        ("0|10|20|30|40|50|100|150", "Y", [0, 10, 20, 30, 40, 50, 100, 150], ""),
        ("|".join(f"X1970.01.{v + 1:02}" for v in range(8)), "X", np.arange(8), ""),
        ("|".join(f"{v}ms" for v in MS), "Y", MS, "ms"),
        ("|".join(f"Y_{v}ms" for v in MS), "Y", MS, "ms"),
        ("|".join(f"X{v}ms".replace("-", ".") for v in MS), "X", MS, "ms"),
        ("|".join(f"EMG ({v} ms)" for v in MS), "EMG", MS, "ms"),
        ("|".join(f"{v} s" for v in TIMES), "Y", TIMES, "s"),
        ("|".join(f"{v} [s]".replace(".", ",") for v in TIMES), "Y", TIMES, "s"),
        ("|".join(f"{v}%" for v in range(8)), "Y", np.arange(8), "%"),
        ("|".join(f"{v + 600} nm" for v in MS), "Y", MS + 600, "nm"),
        ("0|15 min|30min|45 min|1 h|2h|4 hours|1 d", "Y", [0, 15, 30, 45, 60, 120, 240, 1440], "min"),
        ("8 am|9 am|10 am|11 am|12 pm|1 pm|2 pm|3 pm", "Y", np.arange(8, 16), "h"),
        ("9am|10am|11am|noon|1pm|2pm|3pm|4pm", "Y", np.arange(9, 17), "h"),
        ("|".join(f"{v}-{v + 100} ms" for v in MS), "Y", MS + 50, "ms"),
        ("|".join(f"bin {v + 1}–{v + 5}" for v in range(0, 40, 5)), "bin", np.arange(3, 40, 5), ""),
        ("|".join(f"t{v}_{v + 5}" for v in range(0, 40, 5)), "t", 2.5 + 10 * TIMES, ""),
        ("|".join(f"{v}:00-{(v + 1) % 24}:00" for v in range(16, 24)), "Y", 16.5 + 2 * TIMES, "h"),
        ("R250|R500|R1k|R1.5k|R2K|R4k|R6k|R8k", "R", [250, 500, 1e3, 1.5e3, 2e3, 4e3, 6e3, 8e3], ""),
        ("|".join(f"{v + 600}K" for v in MS), "Y", MS + 600, ""),
        ("X0|X25000|X50000|X75000|X1e.05|X125000|X150000|X175000", "X", 50_000 * TIMES, ""),
        (
            "X1e.05|X1e.04|X0.001|X1|X1000|X10000|X1e.06|X1e.07",
            "X",
            10.0 ** np.array([-5, -4, -3, 0, 3, 4, 6, 7]),
            "",
        ),
        ("0h|0h30|1h|1h30|2h|2h30|3h|3h30", "Y", TIMES, "h"),
        ("T0|T30min|T1h|T1h30|T2h|T2h30min|T3h|T3 h 30", "T", 60 * TIMES, "min"),
        ("58:00|58:30|59:00|59:30|1:00:00|1:00:30|1:01:00|1:01:30", "Y", (58 + TIMES) / 60, "h"),
        ("0nM|1nM|10nM|100nM|1uM|10uM|100µM|1mM", "Y", [0, *10 ** np.arange(7)], "nM"),
        ("|".join(f"t{v}_glucose" for v in range(8)), "t_glucose", np.arange(8), ""),
        ("|".join(f"1970-{v:02}" for v in range(1, 9)), "Y", [0, 31, 59, 90, 120, 151, 181, 212], ""),
        (
            "|".join(f"X{v}.1970" for v in ["1.28", "1.29", "1.30", "1.31", "2.1", "2.2", "2.3", "2.4"]),
            "X",
            np.arange(27, 35),
            "",
        ),
        ("0|1000|2000|3000|4000|5000|10000|11000", "Y", [0, 1e3, 2e3, 3e3, 4e3, 5e3, 1e4, 1.1e4], ""),
    ],
)
def test_headers_that_bear_out_their_reading_need_no_warning(tmp_path, headers, name, grid, unit):
    table = wide(headers.split("|"))
    for source in (table, saved(tmp_path, table)):
        data = famm.read(source)
        assert_study(data, grid, name)
        assert data[name].unit == unit


@pytest.mark.parametrize(
    ("headers", "name", "grid", "message"),
    [
        ("2200 2230 2300 2330 0000 0030 0100 0130", "Y", NIGHT, "clock times"),
        ("2200 2230 2300 2330 0 30 100 130", "Y", NIGHT, "clock times"),
        ("X22.00 X22.30 X23.00 X23.30 X00.00 X00.30 X01.00 X01.30", "X", NIGHT, "clock times"),
        ("t0800 t0830 t0900 t0930 t1000 t1030 t1100 t1130", "t", 8 + TIMES, "clock times"),
        ("h20 h21 h22 h23 h0 h1 h2 h3", "h", np.arange(20, 28), "midnight"),
        ("22:00 22:30 23:00 23:30 24:00 0:30 1:00 1:30", "Y", NIGHT, "midnight"),
        ("10:00 11:00 12:00 1:00 2:00 3:00 4:00 5:00", "Y", np.arange(10, 18), "after 12"),
        ("D-8 D-7 D-6 D-5 D-4 D-3 D-2 D-1", "D", np.arange(-8, 0), "read as -8"),
        ("1,000 1,250 1,500 1,750 2,000 2,250 2,500 2,750", "Y", 1 + TIMES / 2, "decimal="),
        ("X0.5 X5.10 X10.15 X15.20 X20.25 X25.30 X30.35 X35.40", "X", 2.5 + 10 * TIMES, "read as 2.5"),
        (" ".join(f"X{v}e.05" for v in range(1, 9)), "X", 1e-5 * np.arange(1, 9), "read as 1e-05"),
        ("22h 22h30 23h 23h30 0h 0h30 1h 1h30", "Y", NIGHT, "midnight"),
        ("X8.00 X8.15 X8.30 X8.45 X9.00 X9.15 X9.30 X9.45", "X", 8 + TIMES / 2, "clock times"),
        ("95800 95830 95900 95930 100000 100030 100100 100130", "Y", (598 + TIMES) / 60, "clock times"),
        (
            " ".join(f"1970{v:04}" for v in (128, 129, 130, 131, 201, 202, 203, 204)),
            "Y",
            np.arange(27, 35),
            "dates",
        ),
        (
            "196909 196910 196911 196912 197001 197002 197003 197004",
            "Y",
            [-122, -92, -61, -31, 0, 31, 59, 90],
            "dates",
        ),
    ],
)
def test_doubtful_headers_are_read_aloud(tmp_path, headers, name, grid, message):
    table = wide(headers.split())
    for source in (table, saved(tmp_path, table)):
        data, said = read_aloud(source)
        assert_study(data, grid, name)
        assert message in said


def test_the_options_that_the_warnings_name_settle_them():
    thousands = wide([f"{v:,}" for v in range(1000, 3000, 250)])
    assert_study(famm.read(thousands, decimal="."), 1000 + 500 * TIMES)
    digits = [800, 830, 900, 930, 1000, 1030, 1100, 1130]
    assert_study(famm.read(wide(digits), decimal="."), digits)
    assert_study(famm.read(wide(digits), date_format="%H%M"), 8 + TIMES)


@pytest.mark.parametrize(
    ("headers", "message"),
    [
        ("y_0 Y_1 Y_2 Y_3 Y_4 Y_5 Y_6 Y_7", "'y_0' stands beside"),
        ("0 1 2* 3 4 5 6 7", r"'2\*' stands amid"),
        ("Y_0 Y_1 Y_2 Y_3 Y_3.1 Y_5 Y_6 Y_7", "second 'Y_3'"),
        ("15 30 45 1 2 4 8 24", "'1' follows '45'"),
        ("(200) (100) 0 100 200 300 400 500", r"'\(100\)' stands beside"),
        ("0h 1h 1h30m15s 2h 3h 4h 5h 6h", "'1h30m15s' stands amid"),
        ("0 ½ 1 2 3 4 5 6", "'½' stands amid"),
        ("_200 _100 0 100 200 300 400 500", "'_100' stands beside"),
        ("Day0 Day1 Day3 Day7 Week2 Week4 Week6 Week8", "Day is made of .* alone"),
        ("Y_0 Y_1 Y_2 Y_2 Y_4 Y_5 Y_6 Y_7", "2 columns are called 'Y_2'"),
        ("0-5 5-10 0-10 10-20 20-30 0-30 30-60 0-60", "'0-5' are not read as points"),
        ("Baseline 15min 30min 1h 2h 3h 4h 5h", "'Baseline' stands beside"),
        ("pre t5 t10 t15 t20 t25 t30 t35", "'pre' stands beside"),
        ("Week0 Week1 Week2 Week4 Week6 Week8 Month3 Month6", "'Month3' stands beside"),
        ("1s 2s 3s 4nm 5nm 6nm 7nm 8nm", "mixes the units"),
    ],
)
def test_no_point_is_lost_or_moved_in_silence(headers, message):
    with pytest.warns(famm.DataWarning, match=message):
        famm.read(wide(headers.split()))


def test_signs_and_digits_in_the_names_of_variables_stay_there():
    names = [f"{stem}{k}" for stem in ("CS+", "CS-", "X1_", "X2_") for k in (1, 2, 3)]
    data = famm.read(pd.DataFrame([np.arange(12.0)], columns=names))
    for place, name in enumerate(["CS+", "CS", "X1", "X2"]):
        assert data[name].values.tolist() == [[3 * place, 3 * place + 1, 3 * place + 2]]


@pytest.mark.parametrize(
    ("times", "grid"),
    [
        ([f"{v}%" for v in range(8)], np.arange(8)),
        ([f"{v} ms" for v in MS], MS),
        ([f"{v:,}" for v in range(0, 2000, 250)], 500 * TIMES),
        (list(map(str, pd.to_timedelta(TIMES, unit="D"))), 24 * TIMES),
        ([f"Day {v}" for v in range(8)], np.arange(8)),
        ([f"{v}-{v + 5}" for v in range(0, 40, 5)], 2.5 + 10 * TIMES),
        (["0", "30min", "1h", "1h30", "2h", "2h30", "3h", "3h30"], 60 * TIMES),
    ],
)
def test_times_in_cells_are_read_like_headers(tmp_path, times, grid):
    assert_study(famm.read(saved(tmp_path, long().assign(time=times * 12)), curve="id", t="time"), grid)


def test_clock_times_may_cover_more_than_a_day():
    data, said = read_aloud(tall().assign(time=["12:00", "18:00", "0:00", "6:00"] * 2), t="time")
    assert_study(data, 12 + 12 * TIMES, covariates=())
    assert "more than a day" in said


def test_a_point_that_may_mark_thousands_is_reported(tmp_path):
    path = saved(tmp_path, "id;x\na;750\nb;1.250\n")
    assert "decimal=" in read_aloud(path)[1]
    assert list(famm.read(path, decimal=",")["x"]) == [750, 1250]


def test_the_unit_labels_the_axis():
    values = np.repeat(Y, 3, axis=1)
    table = pd.DataFrame(values, columns=[f"{v} ms" for v in range(24)]).assign(weight=SUBJECTS.weight)
    figure = famm.fit("Y ~ weight", table).plot()
    assert figure.axes[0].get_xlabel() == "t (ms)"


def test_headers_that_are_no_points_are_named_when_the_curves_are_asked_for():
    data, _ = read_aloud(wide([f"{k}ft {k}in" for k in range(8)]))
    with pytest.raises(famm.DataError, match=r"'0ft 0in' are not read as points.*unit"):
        famm.fit("Y ~ group", data)


def test_times_that_differ_by_rounding_are_one_point():
    times = np.r_[np.tile(np.arange(8) * 0.1, 6), np.tile(np.arange(8) / 10, 6)]
    assert_study(famm.read(long().assign(time=times), curve="id", t="time"), np.arange(8) / 10)


@pytest.mark.parametrize("headers", ["baseline 0 1 2 3 4 5 6", "baseline Y_1 Y_2 Y_3 Y_4 Y_5 Y_6 Y_7"])
def test_a_baseline_that_is_no_missing_point_is_a_covariate(headers):
    data, said = read_aloud(wide(headers.split()))
    assert not said
    assert data["Y"].values.tolist() == Y[:, 1:].tolist()
