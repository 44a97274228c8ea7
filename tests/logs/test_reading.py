"""Logs as people save them give the same samples, or a message that names the cause."""

import datetime
import gzip
import random

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io

import coopexp as cx
from coopexp.logs.hints import Hints
from coopexp.logs.samples import Log
from coopexp.logs.timing import Timing
from coopexp.tables import text

NAMES = {"states": ["core", "T1"], "sensors": ["T1"], "inputs": ["Q"]}
ROWS = np.array([[0, 50, 22.25], [0.5, 51, -1.5], [1, 52.5, np.nan], [1.5, 53, 1234.5]])
PLAIN = "time,Q,T1\n0,50,22.25\n0.5,51,-1.5\n1,52.5,\n1.5,53,1234.5\n"
BODY = PLAIN.partition("\n")[2]
FRAME = pd.DataFrame(ROWS, columns=["time", "Q", "T1"])


def plant(period=0.5, **keywords):
    return cx.Plant.from_matrices(
        -np.eye(2), [1, 0], [0, 1], Bu=[1, 0], period=period, **NAMES | keywords
    )


def stepped(source, model=None, **hints):
    model = model or plant()
    return list(Timing(Log(source, model, Hints(**hints)), model))


def rows(source, model=None, **hints):
    return np.vstack([np.c_[s.time, s.u, s.y] for s, *_ in stepped(source, model, **hints)])


def same(found):
    return found.shape == ROWS.shape and np.allclose(found, ROWS, 0, 1e-12, equal_nan=True)


def timed(*times, header="time"):
    cells = (line.partition(",")[2] for line in BODY.splitlines())
    return f"{header},Q,T1\n" + "".join(
        f"{t},{rest}\n" for t, rest in zip(times, cells, strict=True)
    )


def stamped(form, start="2024-01-31 23:59:59", header="time"):
    times = pd.Timestamp(start) + pd.to_timedelta(ROWS[:, 0], "s")
    return timed(*times.strftime(form), header=header)


TEXTS = {
    "plain": PLAIN,
    "Windows": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "old Mac": PLAIN.replace("\n", "\r").rstrip(),
    "UTF-16 with tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "Windows-1252": ("Time (s),q [%],T1 (°C)\n" + BODY).encode("cp1252"),
    "packed": gzip.compress(PLAIN.encode()),
    "decimal commas": "sep=;\n"
    + PLAIN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "quoted commas": 'time,Q,T1\n0,50,"22,25"\n"0,5",51,"−1,5"\n1,"52,5",NA\n"1,5",53,"1 234,5"\n',
    "spaces": "# t (s)  Q  T1 (°C)\n" + BODY.replace(",\n", ",nan\n").replace(",", "   "),
    "titles and units": 'Rig 3\n"Sensor",T1\nRate,2\n\ntime,Q,T1\ns,%,°C\n' + BODY,
    "suffixes": "t_s, Q_pct, t1 / °C\n" + BODY.replace(",", ", "),
    "comments and a restart": PLAIN.replace("1,52", "# 1,2,3\n\ntime,Q,T1\n1,52") + ",,\n\n",
    "a total": PLAIN + "Total,206.5,1255.25\n",
    "cut short": PLAIN + "2,5",
    "trailing separators": "time,Q,T1\n" + BODY.replace("\n", ",\n"),
    "remarks": 'time,Q,T1,a\n0,50,22.25,"a,\nb"\n0.5,51,-1.5\n1,52.5,#N/A,5"\n1.5,53,1234.5,\n',
    "R": '"time" "Q" "T1"\n"1" 0 50 22.25\n"2" 0.5 51 -1.5\n"3" 1 52.5 NA\n"4" 1.5 53 1234.5\n',
    "no time": "Q,T1\n50,22.25\n51,-1.5\n52.5,\n53,1234.5\n",
    "milliseconds": timed(0, 500, 1000, 1500, header="time (ms)"),
    "a longer name": timed(0, 500, 1000, 1500, header="Time since start [ms]"),
    "a unit below": timed(0, 500, 1000, 1500).replace("T1\n", "T1\nms,%,K\n"),
    "ISO": stamped("%Y-%m-%dT%H:%M:%S.%fZ"),
    "ISO with no name": stamped("%Y-%m-%d %H:%M:%S.%f", header=""),
    "day first": stamped("%d/%m/%Y %H:%M:%S.%f"),
    "month first, settled later": stamped("%m/%d/%y %I:%M:%S.%f %p", "2024-01-12 23:59:59"),
    "dots": stamped('"%d.%m.%Y %H:%M:%S,%f"', "2024-02-01"),
    "month names": stamped("%d-%b-%Y %H:%M:%S.%f"),
    "ctime": stamped("%a %b %d %H:%M:%S.%f %Y"),
    "a column of dates": stamped("%Y/%m/%d,%H:%M:%S.%f", header="Date,Time"),
    "midnight": stamped("%H:%M:%S.%f"),
    "minutes": timed("59:59.0", "59:59.5", "00:00.0", "00:00.5"),
    "summer time": timed(
        *(
            f"2024-10-27 02:{t}"
            for t in ("59:59+02:00", "59:59.5+0200", "00:00+01", "00:00.5 +01:00")
        )
    ),
    "durations": timed(*pd.to_timedelta(ROWS[:, 0] + 86399, "s")),
}


@pytest.mark.parametrize("block", [2**20, 7])
@pytest.mark.parametrize("form", TEXTS)
def test_text(saved, form, block, monkeypatch):
    monkeypatch.setattr(text, "BLOCK", block)
    assert same(rows(saved(TEXTS[form])))


def test_what_only_the_user_can_say(saved):
    assert same(rows(saved(BODY), columns={"time": 1, "Q": 2, "T1": "3"}))
    assert same(
        rows(saved("when,power,probe\n" + BODY), columns={"time": "When", "Q": "power", "T1": 3})
    )
    assert same(rows(saved(timed(7, 7, 8, 8)), columns={"time": None}))
    assert same(rows(saved(timed(0, 5, 10, 15)), time_scale=0.1))
    assert same(rows(saved(stamped("%d/%m/%Y %X.%f", "2024-02-01 23:59:59")), dates="day-first"))
    assert np.isnan(rows(saved(PLAIN), columns={"T1": ""})[:, 2]).all()
    assert rows(saved("Q;T1\n1;1.234\n"), decimal="comma")[0, 2] == 1234
    assert rows(saved(timed(*(17 * 10**11 + 500 * k for k in range(4)))))[1, 0] == 17e8 + 0.5
    for model, step in ((plant(), 0.5), (plant(None), 1)):  # A spreadsheet's serial dates.
        serial = saved(timed(*(45376.5 + step * np.arange(4) / 86400)))
        assert np.diff(rows(serial, model)[:, 0]) == pytest.approx(step, rel=1e-5)
    assert rows(saved(timed(45000, 45000.01, 45000.02, 45000.03)), plant(None))[0, 0] == 45000
    hours = rows(saved(timed(0, 0.5, 1, 1.5, header="time (h)")))  # The period shows the unit.
    assert same(hours)


def test_a_name_that_a_sensor_and_a_state_share_means_the_sensor():
    def found(frame, **columns):
        return Log(frame, plant(), Hints(columns)).columns

    assert found(FRAME).states == {}
    assert found(FRAME.assign(T1_true=0, Core=0)).states == {0: 4, 1: 3}
    assert found(FRAME.assign(ref=0), **{"state:T1": "ref"}).states == {1: 3}
    hot = Log(FRAME.set_axis(["t", "Q", "T (K)"], axis=1), plant(sensors=["T"]), Hints()).columns
    assert (hot.time, hot.sensors) == (0, [2])


def test_frames_and_binary_files(tmp_path):
    instants = pd.Timestamp("2024-01-02", tz="CET") + pd.to_timedelta(FRAME.time, "s")
    indexed = FRAME.drop(columns="time").set_index(instants.rename(None))
    mixed = FRAME.assign(T1=[22.25, "-1.5", None, "1234.5"], Q=FRAME.Q.astype("Float32"))
    for frame in (
        FRAME,
        indexed,
        mixed,
        FRAME.set_index("time"),
        FRAME.assign(time=instants.dt.time),
    ):
        assert same(rows(frame))
    for frame in (FRAME, indexed):
        frame.to_parquet(tmp_path / "log.parquet", row_group_size=3)
        assert same(rows(tmp_path / "log.parquet"))
    for variables, model in [
        ({"out": {"t": ROWS[:, 0], "Q": ROWS[:, 1:2], "T1": ROWS[:, 2]}, "gain": np.eye(2)}, None),
        ({"data": ROWS, "names": np.array(list(FRAME), dtype=object)}, None),
        ({"tout": ROWS[:, 0], "u": ROWS[:, 1], "y": ROWS[:, 2]}, plant(inputs=None, sensors=None)),
    ]:
        scipy.io.savemat(tmp_path / "log.mat", variables)
        assert same(rows(tmp_path / "log.mat", model))
    with h5py.File(tmp_path / "new.mat", "w", userblock_size=512) as file:
        for name, values in FRAME.items():
            file.create_dataset(name, data=[values]).attrs["MATLAB_class"] = np.bytes_("double")
    with (tmp_path / "new.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    assert same(rows(tmp_path / "new.mat"))
    scipy.io.savemat(tmp_path / "log.mat", {"t": ROWS[:, 0], "Q": ROWS[:3, 1], "T1": ROWS[:, 2]})
    with pytest.raises(cx.InputError, match="Q has 3"):
        rows(tmp_path / "log.mat")


def test_a_workbook(tmp_path):
    import openpyxl

    book, start, path = openpyxl.Workbook(), datetime.datetime(2024, 1, 2), tmp_path / "log.xlsx"
    book.active.append(["Rate", 2])
    sheet = book.create_sheet("Monday")
    for row in (["Rig 3"], [], [None, "Time", "Q", "T1 (°C)"]):
        sheet.append(row)
    for t, u, y in zip(ROWS[:, 0], ROWS[:, 1], [22.25, "−1.5", "#N/A", 1234.5], strict=True):
        sheet.append([None, start + datetime.timedelta(seconds=t), u, y])
    sheet.append(["Total", None, 206.5])
    book.save(path)
    assert same(rows(path))
    book.copy_worksheet(sheet)["D5"] = "hot"
    book.save(path)
    assert same(rows(path, sheet="Monday"))
    with pytest.raises(cx.InputError, match="could each be the log"):
        rows(path)
    with pytest.raises(cx.InputError, match=r"row 5, column 'T1 \(°C\)' has 'hot'"):
        rows(path, sheet="Monday Copy")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("time,Q,T1\n", "no samples"),
        ("time,Q,T2\n" + BODY, "no column for the sensor T1. Its columns are 'time', 'Q', 'T2'"),
        ("time,Q,T1 (K),T1 (°C)\n0,1,2,3\n", "could each be the sensor T1"),
        (PLAIN.replace("-1.5", "1O.5"), "line 3, column 'T1' has '1O.5'"),
        (PLAIN.replace("-1.5", "inf"), "line 3, column 'T1' has inf"),
        (PLAIN.replace("-1.5", "-1,5"), "line 3 has 4 cells"),
        (PLAIN.replace(",-1.5", ""), "line 3 has 2 cells"),
        (PLAIN.replace("-1.5", '"-1.5'), "line 3 opens a quote"),
        ("Q;T1\n1;1.234\n", "could be 1.234 or 1234. Say which mark the decimals have: `decimal="),
        ("Q;T1\n1,5;1.5\n", "one decimal mark"),
        (timed(0, 0.5, "", 1.5), "line 4 has values but no time"),
        (timed(0, 0.5, 0.2, 1.5), "line 4: .* runs backward, from 0.5 to 0.2"),
        (timed(0, 0.5, 0.5, 1.5), "line 4: .* is that of the row before"),
        (timed(0, 1, 2, 3), "line 3: .* 1 apart, but the design's period is 0.5"),
        (timed(0, 500, 1000, 1500), "time_scale=0.001"),
        (stamped("%d/%m/%Y %X.%f", "2024-02-01"), "line 2 has the date 01/02/2024, which can be"),
        (stamped("%Y-02-31 %X.%f"), "line 2 .* no date or clock time"),
        (timed("0:00:00", "0:00:00.5", "2024-01-01 0:00:01", 3), "line 5 .* no date"),
        (b"\xd0\xcf\x11\xe0" + bytes(200), "Save it as .xlsx"),
        (b"PAR1" + bytes(50), "cannot be read as a Parquet file"),
    ],
)
def test_a_refusal_names_the_cause(saved, content, cause):
    with pytest.raises(cx.InputError, match=cause):
        rows(saved(content))


def gaps(time, model=None):
    frame = pd.DataFrame({"time": time, "Q": 0, "T1": 0})
    return np.concatenate([piece.gaps for piece in stepped(frame, model or plant(1))])


@pytest.mark.parametrize("seed", range(4))
def test_jitter_drift_and_lost_rows_are_told_apart(seed):
    rng, ticks = np.random.default_rng(seed), np.arange(2000.0)
    assert not gaps(ticks + rng.uniform(-0.3, 0.3, 2000)).any()
    assert not gaps(ticks * 1.03 + rng.uniform(-0.1, 0.1, 2000)).any()
    assert not gaps(ticks + 0.8 * (ticks % 17 == 5 + seed)).any()
    kept = ticks[rng.random(2000) > 0.3]
    assert np.array_equal(gaps(kept + rng.uniform(-0.15, 0.15, len(kept)))[:-1], np.diff(kept) - 1)


@pytest.mark.parametrize("rate", [0.1, 0.5, 0.9, 1.1, 1.5, 2, 10])
def test_a_change_of_rate_is_named_with_its_row(rate):
    with pytest.raises(cx.InputError, match=f"position 201: .* {rate} apart"):
        gaps(np.r_[0:200, 200 + rate * np.arange(200)])


def test_time_without_a_known_period():
    assert gaps([0, 60, 120, 300, 360], plant(per_step=True)).tolist() == [0, 0, 2, 0, 0]
    assert gaps([0, 1, 2, 5, 6, 106, 107], plant(None)).tolist() == [0, 0, 0, 0, 99, 0, 0]
    with pytest.raises(cx.InputError, match="which a continuous design needs"):
        rows(FRAME.drop(columns="time"), plant(None))


@pytest.mark.slow
def test_a_damaged_log_is_read_or_refused_in_words(saved, tmp_path):
    rng = random.Random(0)
    FRAME.to_parquet(tmp_path / "a"), FRAME.to_excel(tmp_path / "b.xlsx")
    seeds = [text.encode() if isinstance(text, str) else text for text in TEXTS.values()]
    seeds += [(tmp_path / name).read_bytes() for name in ("a", "a", "b.xlsx")]
    junk = [*(bytes([b]) for b in b'",;\t :.-/+e09#\n\r\0\xff'), b"1e999", b"PM", "٣²".encode()]
    outcomes = []
    for _ in range(600):
        data = bytearray(rng.choice(seeds))
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(data) + 1)
            data[at : at + rng.choice([0, 0, 1, 1, 9])] = rng.choice([b"", *junk]) * rng.choice(
                [1, 1, 12]
            )
        try:
            time = rows(saved(bytes(data)), plant(rng.choice([0.5, None])))[:, 0]
            outcomes.append(np.isfinite(time).all() and (np.diff(time) > 0).all())
        except cx.InputError as error:
            assert "log.csv" in str(error)
    assert all(outcomes) and 50 < len(outcomes) < 550
