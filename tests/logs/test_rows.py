"""No row or column is dropped or shifted without a note."""

import csv
import gzip
import io
import random
import zipfile

import numpy as np
import openpyxl
import pytest

import coopexp as cx
from coopexp.tables import lines, text

BODY = "0,80,21.02\n1,80,21.01\n2,80,20.98\n"
PLAIN, T = "time,Q,T\n" + BODY, [21.02, 21.01, 20.98]


def zipped(**members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def each(form, header):
    return f"{header}\n" + "".join(form.format(k=k, n=k + 1, T=t) + "\n" for k, t in enumerate(T))


@pytest.mark.parametrize("block", [2**20, 7])
@pytest.mark.parametrize(
    ("content", "note"),
    [
        (each("2024-03-14 10:00:0{k} {k} 80 {T} 45", "Date Time Record Q T RH"), ""),
        (each("2024-03-14 10:00:0{k} 80 {T} 45", "Time Q T RH"), ""),
        (each("3/14/2024 10:00:0{k} AM 80 {T} 45", "Date Time Q T RH"), ""),
        (each('"{n}","2024-03-14 10:00:0{k}",80,{T}', '"time","Q","T"'), ""),
        (each("{n}\t{k}\t80\t{T}", "time\tQ\tT"), ""),
        (each("{k},80,{T}", "TIME,q,t"), ""),
        (each("#{n},{k},80,{T}", "batch,time,Q,T"), "line 2 (and 2 more) begins like a comment"),
        (PLAIN.replace("\n1,", "\n#0.5,0,0\n1,"), "line 3 looks like a row, but is left out"),
        (PLAIN.replace("\n1,", "\n  # a, b, c\n\n// d\n1,"), ""),
        (PLAIN.replace("\n1,", "\nSensor reset\n1,"), "line 3 is left out: it is no sample"),
        ("Rig,3\ntime,Q,T\ns,%,K\n" + BODY.replace("\n1,", "\nRig,3\ntime,Q,T\ns,%,K\n1,"), ""),
        ("-1,80,21\n" + PLAIN, "line 1 is left out: it has numbers"),
        (PLAIN.replace("T\n", "T,RH\n"), "line 2 (and 2 more) has too few cells"),
        (PLAIN.rstrip(), ""),
        (PLAIN + "3,80,2", "line 5 is left out: it is cut short"),
        (PLAIN + "3,80,20.9\0\0\0", "line 5 is left out: it is cut short"),
        (zipped(**{"a/log.csv": PLAIN, "__MACOSX/a/._log.csv": "x"}), ""),
    ],
)
def test_the_rows_or_a_note(read, content, note, block, monkeypatch):
    monkeypatch.setattr(text, "BLOCK", block)
    found = read(content)
    assert (found.time, found.Q, found.T) == ([0, 1, 2], [80] * 3, T)
    assert note in found.notes if note else not found.notes


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("time Q T RH\n0 80 21 45\n1 21 45\n2 80 21 45\n", "line 3 has 3 cells.*shifts"),
        (each("{k} 80 {T} 45", "Elapsed time Q T RH"), "line 2 has 4 cells"),
        (zipped(a=PLAIN, b=PLAIN), "holds a, b"),
        (zipped(**{"content.xml": ""}), "Save it as .xlsx"),
        (gzip.compress(b"PAR1"), "Unpack it"),
    ],
)
def test_what_would_shift_is_refused(read, content, cause):
    with pytest.raises(cx.InputError, match=cause):
        read(content)


def test_comments_stay_on_the_quick_path(read, monkeypatch):
    monkeypatch.delattr(lines.Lines, "_irregular")
    content = PLAIN.replace("\n1,", "\n# one\n\n  % two, three\n1,")
    assert read(content).T == T
    with pytest.raises(cx.InputError, match="line 7, column 'T' has 'x'"):
        read(content.replace("20.98", "x"))


@pytest.mark.parametrize("cell", ["<NA>", r"\N", "n.a.", "1.#QNAN", "-1.#IND", "-nan(ind)", "—"])
def test_words_for_no_reading(read, cell):
    for content in (PLAIN, PLAIN.replace(",", ";").replace(".", ",")):
        found = read(content.replace("21.01", cell).replace("21,01", cell))
        assert np.array_equal(found.T, [21.02, np.nan, 20.98], equal_nan=True)


@pytest.mark.parametrize("code", ["-999", "9999.9", "-127", "65535", "9.9e+37"])
def test_a_code_for_no_reading_is_named(read, code):
    content = "time,Q,T\n" + "".join(f"{k},80,{21 + k / 9:.1f}\n" for k in range(30))
    content = content.replace("\n0,80,21.0", f"\n0,80,{code}").replace("\n7,80", f"\n7,{code}")
    notes = read(content).notes
    assert f"line 2, column 'T' has {code}" in notes and f"line 9, column 'Q' has {code}" in notes
    found = read(content, missing=float(code))
    assert np.argwhere(np.isnan(found.rows)).tolist() == [[0, 2], [7, 1]] and not found.notes


def test_a_value_that_only_resembles_a_code(read):
    assert not read("time,Q,T\n" + "".join(f"{k},{k % 2 * 65535},{k}\n" for k in range(1000))).notes


def test_percentages_follow_the_header(read, tmp_path):
    for header, value in (("Q (%)", 57), ("Q", 0.57)):
        book = openpyxl.Workbook()
        for row in (["time", header, "T"], [0, 0.57, 21]):
            book.active.append(row)
        book.active["B2"].number_format = "0%"
        book.save(tmp_path / "log.xlsx")
        for source in (tmp_path / "log.xlsx", f"time,{header},T\n0,57%,21\n"):
            found = read(source)
            assert [value] == found.Q and f"shows 57%, which is taken as {value}" in found.notes


def in_a_dialect(rng, values):
    """The rows (time, Q, T) as a file, with every habit chosen at random."""
    delimiter, missing = rng.choice(",;\t| "), rng.choice(["", "NA", "nan", "#N/A", "<NA>", "-"])
    mark, digits = rng.choice(".,"), rng.choice([".2f", ".4f", ".6e"])
    names = [rng.choice(c) for c in (["time", "Time (s)"], ["Q", "q [W]"], ["T", "T (°C)"])]
    rows = [[format(x, digits).replace(".", mark) for x in row] for row in values]
    rows = [[c.replace("nan", missing or "NA" * (delimiter == " ")) for c in row] for row in rows]
    order = rng.sample(range(4), 4)
    label = rng.choice(["ok", "7", "°x"])
    rows = [[*names, "site"], *([*row, label] for row in rows)]
    rows = [[row[k] for k in order] for row in rows]
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(file := io.StringIO(), delimiter=delimiter, quoting=quoting).writerows(rows)
    header, *body = file.getvalue().splitlines()
    for extra in rng.sample(["", "# paused; 3, 4", "// again", header], rng.randrange(4)):
        body.insert(rng.randrange(len(body) + 1), extra)
    title = rng.sample(
        ["Rig 3, second try", f"Rate{delimiter}1", "", "# 2024-03-14"], rng.randrange(4)
    )
    end = rng.choice(["\n", "\r\n", "\r"])
    data = (end.join([*title, header, *body]) + end * rng.randrange(3)).encode(
        rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
    )
    return rng.choice([bytes, bytes, gzip.compress, lambda data: zipped(log=data)])(data)


def test_a_table_in_any_dialect_is_read_back(read, monkeypatch):
    for seed in range(120):
        rng, count = random.Random(seed), 2 + seed % 11
        monkeypatch.setattr(text, "BLOCK", rng.choice([30, 2**20]))
        values = np.random.default_rng(seed).integers(-9000, 9000, (count, 3)) / 100
        values[:, 0] = np.arange(count)
        values[rng.randrange(count), rng.choice([1, 2])] = np.nan
        found = read(in_a_dialect(rng, values)).rows
        assert np.array_equal(found, values, equal_nan=True), seed


def test_a_damaged_header_is_refused_or_shifts_nothing(read):
    rng, outcomes = random.Random(0), set()
    for _ in range(150):
        delimiter = rng.choice(",;\t ")
        header = delimiter.join(["time (s)", "Q", "T [K]", "RH"])
        at, junk = rng.randrange(len(header)), rng.choice([*'"#([ ,;\t%0/_\0é', "", "(" * 99])
        header = header[:at] + junk + header[at + rng.choice([0, 1, 3]) :]
        try:
            found = read(each("{k},80,{T},45".replace(",", delimiter), header), None)
        except cx.InputError as error:
            outcomes.add("refused")
            assert "log.csv" in str(error)
            continue
        outcomes.add("read")
        assert (found.Q, found.T) == ([80] * 3, T) or "too few cells" in found.notes, header
    assert outcomes == {"read", "refused"}
