"""Time as loggers write it: stamps, units, messages and stalls."""

import datetime
import random
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import coopexp as cx
from coopexp.tables import table


def log(times, header="time"):
    return f"{header},Q,T\n" + "".join(f"{t},{k},21\n" for k, t in enumerate(times))


def stamps(form, start="2024-03-14 23:59:58", step="s", count=4):
    return pd.date_range(start, periods=count, freq=step).strftime(form)


FORMS = [
    "%Y-%m-%d %H:%M:%S CET",
    "%Y-%m-%d %H:%M:%S +0000 UTC",
    "%Y-%m-%d %H:%M:%S.%f +0100 CET",
    "%Y-%m-%dT%H:%M:%S+01:00[Europe/Berlin]",
    "%Y%m%dT%H%M%S",
    "%Y%m%dT%H%M%SZ",
    "%Y%m%d_%H%M%S",
    "%Y%m%d %H%M%S.%f",
    "%Y%m%d%H%M%S",
    "%Y-%m-%d_%H-%M-%S",
    "%Y-%m-%d-%H-%M-%S",
    "%Y.%m.%d %H.%M.%S",
    "%Y:%m:%d %H:%M:%S",
    "%d/%b/%Y:%H:%M:%S +0100",
    "[%Y-%m-%d %H:%M:%S]",
    "%H:%M:%S:000",
    "%d.%m.%Y %H:%M:%S:000",
    "%a %b %d %H:%M:%S JST %Y",
    "%y-%m-%d %H:%M:%S",
    "%y.%m.%d %H:%M:%S",
    "%d/%m/%y %H:%M:%S",
    "%m/%d/%Y %I:%M:%S %p",
]


@pytest.mark.parametrize("form", [*FORMS, "%H%M%S"])
def test_stamps(read, form):
    assert read(log(stamps(form))).time == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("before", "after"), [("02:59:59 CEST", "02:00:00 CET"), ("01:59:59 PST", "03:00:00 PDT")]
)
def test_a_zone_by_name_carries_the_change_of_clocks(read, before, after):
    assert read(log(f"2024-10-27 {t}" for t in (before, after))).time == [0, 1]
    with pytest.raises(cx.InputError, match=r"line 3.*another zone"):
        read(log(f"2024-10-27 {t}" for t in (before, "03:00:00 XYZ")))


def test_dates_of_digits(read):
    days = stamps("%Y%m%d", "2021-10-30", "D")
    frame = pd.DataFrame({"date": days.astype(int), "Q": 0, "T": 0})
    for source in (log(days), frame, frame.astype(float), log(days.str[2:], "date")):
        assert read(source).time == [0, 1, 2, 3]
    assert read(frame, None, "h").time == [0, 24, 48, 72]
    assert read(log(stamps("%Y%m%d%H", step="h")), None, "h").time == [0, 1, 2, 3]
    assert read(frame, None, time_scale=1).time == list(frame.date)
    assert read(log(days, "time (ms)"), None).time[0] == pytest.approx(20211.030)
    assert read(log(range(0, 500, 100)), None).time == [0, 100, 200, 300, 400]


def test_daily_dates_with_a_short_year(read):
    assert read(log(stamps("%y-%m-%d", "2024-03-30", "D")), None, "d").time == [0, 1, 2, 3]
    assert read(log(stamps("%d/%m/%y", "2024-03-14", "D")), None, "d").time == [0, 1, 2, 3]
    either = log(stamps("%y-%m-%d", "2024-03-14", "D"))  # Or a day of March in four years.
    with pytest.raises(cx.InputError, match=r"day-first.*year-first"):
        read(either, None, "d")
    assert read(either, None, "d", dates="year-first").time == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("form", "header"),
    [("%j/%Y %Hh%Mm%Ss", "time"), ("%d%m%y%H%M%S", "time"), ("%d%m%y,%H%M%S", "date,time")],
)
def test_a_date_format(read, form, header):
    times = (re.sub(r"(^|,)0+(?=\d+(,|$))", r"\1", t) for t in stamps(form, "2024-03-04 23:59:58"))
    content = log(times, header)
    assert read(content, date_format=form.replace(",", " ")).time == [0, 1, 2, 3]
    for wrong, words in (("%Y-%m", r"line 2.*does not fit"), ("%Q", "no format"), ("iso", "as in")):
        with pytest.raises(cx.InputError, match=words):
            read(content, date_format=wrong)


def test_damaged_stamps_are_refused_or_right(read):
    """One stamp is damaged. If the log is read, the others are right, and so is a whole one."""
    rng, outcomes = random.Random(0), set()
    for _ in range(150):
        times = list(whole := stamps(rng.choice(FORMS), count=6))
        k = rng.randrange(1, 6)
        at, junk = rng.randrange(len(times[k])), rng.choice([*"T:-./_ +Z0٣%[", "", "PM", "9" * 20])
        times[k] = times[k][:at] + junk + times[k][at + rng.choice([0, 1, 5]) :]
        try:
            found = np.array(read(log(times), None).time)
        except cx.InputError as error:
            outcomes.add("refused")
            assert "log.csv" in str(error)
            continue
        outcomes.add("read")
        sure = [j for j in range(6) if times[j] == whole[j]]
        assert found[sure].tolist() == sure, times
    assert outcomes == {"read", "refused"}


def test_a_sheets_clock_passes_midnight(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Time", "Q", "T"])
    for k in range(4):
        book.active.append([(86398 + k) / 86400, 0, 0])
        book.active.cell(k + 2, 1).number_format = "hh:mm:ss"
    book.save(tmp_path / "log.xlsx")
    assert read(tmp_path / "log.xlsx").time == [0, 1, 2, 3]


def test_the_indices_of_pandas(read, tmp_path):
    frame, path = pd.DataFrame({"Q": [0, 1, 2], "T": 21}), tmp_path / "log.parquet"
    frame.set_axis(pd.RangeIndex(4, 10, 2, name="time")).to_parquet(path)
    assert read(path, None).time == [4, 6, 8] and read(path).gaps.tolist() == [1, 1, 0]
    for name in ("time", None):
        periods = frame.set_axis(pd.period_range("2024-01-01", periods=3, freq="min", name=name))
        periods.to_parquet(path)
        assert read(path, None).time == read(periods, None).time == [0, 60, 120]


@pytest.mark.parametrize(
    ("header", "seconds"),
    [
        ("Time (msecs)", 1e-3),
        ("Zeit [Minuten]", 60),
        ("TimeUS", 1e-6),
        ("uptime_ms", 1e-3),
        ("time (10 ms)", 0.01),
        ("time [1/100 s]", 0.01),
        ("t (hours since start)", 3600),
    ],
)
def test_a_stated_unit_is_converted(read, header, seconds):
    content = log([0, 5], header)
    assert read(content, None).time[1] == pytest.approx(5 * seconds)
    assert read(content, None, "min").time[1] == pytest.approx(5 * seconds / 60)


def test_no_unit_is_dropped_in_silence(read):
    assert "'ticks', is not known" in read(log([0, 5], "time (ticks)"), None).notes
    assert "is in h, and by its period" in read(log([0, 1], "time (h)")).notes
    assert read(log([0, 1]).replace("T\n", "T\nMinuten,%,K\n"), None).time == [0, 60]
    assert read(log([0, 1], "time (s)"), None, "ms").time == [0, 1000]
    assert read(log([0, 1]), None, "h").time == [0, 1]
    assert np.diff(read(log([1.7e9, 1.7e9 + 1800]), None, "h").time) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("start", "named"), [("2024-03-31", True), ("2024-03-10", True), ("2024-03-12", False)]
)
def test_the_change_to_summer_time_is_named(read, start, named):
    times = pd.date_range(f"{start} 01:30", periods=14, freq="10min").delete(range(3, 9))
    for source in (log(times), pd.DataFrame({"time": times, "Q": 0, "T": 0})):
        assert ("summer time" in read(source, 600).notes) == named
    assert not read(log(times.tz_localize(datetime.UTC)), 600).notes


@pytest.mark.parametrize("delay", [0, 0.02])
def test_the_messages_of_one_time_are_one_row(read, delay, monkeypatch):
    monkeypatch.setattr(table, "MOST_ROWS", 701)
    k = np.arange(3000)
    inputs, readings = pd.DataFrame({"time": k, "Q": k}), pd.DataFrame({"time": k + delay, "T": -k})
    found = read(pd.concat([inputs, readings[::3]]).sort_values("time", kind="stable"))
    assert np.array_equal(found.rows, np.c_[k, k, np.where(k % 3, np.nan, -k)], equal_nan=True)
    assert "(and 999 more) has the time of the row before" in found.notes


def test_a_repeated_row_is_one_row(read):
    assert read("time,Q,T\n0,1,2\n1,3,4\n1,3,4\n2,5,6\n").Q == [1, 3, 5]


def frame(time):
    return pd.DataFrame({"time": time, "Q": np.arange(len(time)), "T": 0})


@pytest.mark.parametrize("seed", range(6))
def test_stalls_and_bursts_are_no_gaps(read, seed, monkeypatch):
    monkeypatch.setattr(table, "MOST_ROWS", 500)
    rng, ticks = np.random.default_rng(seed), np.arange(6000.0)
    written = ticks * rng.uniform(0.995, 1.005) + rng.uniform(0, 0.1, 6000)
    for at in range(200, 5500, 450):  # The writer waits, and then works through its queue.
        written[at] += rng.integers(3, 100)
    speed = rng.choice([0, 0.05, 0.5])
    written = np.maximum.accumulate(written - speed * ticks) + speed * ticks
    found = read(frame(written))
    assert not found.gaps.any() and ticks.tolist() == found.Q and "stall" in found.notes


def test_rows_in_batches_and_rows_that_are_lost(read, monkeypatch):
    monkeypatch.setattr(table, "MOST_ROWS", 2007)
    ticks = np.arange(5003.0)
    assert not read(frame(ticks // 8 * 8 + ticks % 8 / 1000)).gaps.any()
    time = np.r_[0:100, 130 + np.arange(11) / 100, 131:200]  # Of 30 rows, a queue kept 10.
    gaps = read(frame(time)).gaps
    assert gaps[99] == gaps.sum() == 20


def test_uneven_times_are_not_taken_for_stalls(read):
    for seed in range(40):
        with pytest.raises(cx.InputError, match="apart, but"):
            read(frame(np.cumsum(np.random.default_rng(seed).exponential(1, 300))))
