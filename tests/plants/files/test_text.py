"""Delimited text as people save it."""

import pandas as pd
import pytest

import coopexp as cx

A = [[0, 1.5], [-2000.5, -3]]


@pytest.fixture
def read(tmp_path):
    def saved(encoding="utf-8", decimal=None, **texts):
        for name, text in ({"C": "1,0"} | texts).items():
            (tmp_path / f"{name}.csv").write_bytes(text.encode(encoding))
        return cx.plants.read(tmp_path, decimal=decimal)

    return saved


@pytest.mark.parametrize(
    "text",
    [
        "0,1.5\r\n-2000.5,-3\r\n",
        "0,1.5\r-2000.5,-3",
        "0\t1.5\n-2000.5\t-3",
        "0,\t1.5\n-2000.5,\t-3",
        "   0    1.5\n\n-2.0005D+03  -3  \n",
        "0;1,5\n-2000,5;-3",
        "0;1,5\n-2.000,5;-3",
        "0\t1,5\n-2000,5\t-3",
        "0 1,5\n-2000,5 -3",
        "0, 1.5;\n-2000.5, -3;",
        '"0","1,5"\n"-2000,5","-3"',
        '0,1.5\n"-2,000.5",-3',
        "sep=;\n0;1.5\n−2000.5;−3",
        "# from the model of 2024\n0,1.5,\n-2000.5,-3,\n,,\n",
        "Matrix A; linearised, at 50 Hz\n\n0,1.5\n-2000.5,-3",
        "Matrix A,,\n,,\n,0,1.5\n,-2000.5,-3",
        "0.0 + 0.0im,1.5 - 0.0im\n-2000.5 + 0.0im,-3+0i",
        " (0+0j) (1.5+0j)\n (-2000.5+0j) (-3+0j)",
    ],
)
def test_dialects(text, read):
    assert read(A=text, C="1.0,0.0").A.toarray().tolist() == A


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize(
    "text",
    [
        "Höhe,v\n0,1.5\n-2000.5,-3",
        "Höhe,0,1.5\nv,-2000.5,-3",
        "Höhe,v,name,remark\n0,1.5,Höhe,checked\n-2000.5,-3,v,checked",
        "Model 3\n;Höhe;v\nHöhe;0;1,5\nv;-2000,5;-3",
        '"Höhe" "v"\n"Höhe" 0 1.5\n"v" -2000.5 -3',
        ",Höhe,v\nv,-2000.5,-3\nHöhe,0,1.5",
    ],
)
def test_names_in_any_encoding(encoding, text, read):
    plant = read(encoding, A=text, C="sensor,V,Höhe\nradar,0,1")
    assert (plant.A.toarray().tolist(), plant.C.toarray().tolist()) == (A, [[1, 0]])
    assert (plant.states, plant.sensors) == (("Höhe", "v"), ("radar",))


def test_unnamed_rows_of_B_go_with_the_rows_of_A(read):
    assert read(A=",p,v\nv,-2,-3\np,0,1", B="7\n0").B.toarray().tolist() == [[0], [7]]


def test_a_stray_byte_leaves_the_names_alone(tmp_path, caplog):
    (tmp_path / "A.csv").write_bytes(b"# 20 \xb0C\n" + "θ\n-1".encode())
    assert cx.plants.read(tmp_path, measured=0).states == ("θ",)
    assert "not UTF-8" in caplog.text


@pytest.mark.parametrize("index", [True, False])
def test_the_numbers_that_pandas_adds_are_no_data(index, read):
    model = {"A": A, "B": [[0], [1]], "C": [[1, 0]]}
    plant = read(**{name: pd.DataFrame(M).to_csv(index=index) for name, M in model.items()})
    assert {name: getattr(plant, name).toarray().tolist() for name in model} == model


def test_a_lone_comma_follows_the_other_files(read):
    B = "0,5\n1,5"
    assert read(A="0;1,5\n-2;-3", B=B, C="1;0").B.toarray().tolist() == [[0.5], [1.5]]
    assert read(A="0,1\n-2,-3", B=B).B.toarray().tolist() == [[0, 5], [1, 5]]
    with pytest.raises(cx.InputError, match=r"B\.csv, line 1 has 0,5.*plant\.decimal"):
        read(A="0;1\n-2;-3", B=B, C="1;0")
    assert read(decimal="comma", C="1;0").B.shape == (2, 1)


@pytest.mark.parametrize(
    ("texts", "words"),
    [
        ({"A": "0;1.234\n-2;-3"}, "could be 1.234 or 1234"),
        ({"A": "0\t1,234\n-2\t-3"}, "could be 1.234 or 1234"),
        ({"A": "0;1,5\n-2.5;-3"}, "one decimal mark"),
        ({"A": "0,1.5\n-2"}, "line 2, column 1 ends a row of 1"),
        ({"A": "0.5,,1\n-2,3,4"}, "line 1, column 2 is empty"),
        ({"A": "0,1\n-2,1 + 2.0im"}, "line 2, column 2.*real"),
        ({"A": "p,v\n0,1\n-2,-3", "C": "v,q\n1,0"}, "another order than A, and without p"),
        ({"A": "Title only"}, "no numbers"),
        ({"C": "l,0\n0.5,1"}, "C.csv, line 1, column 1 has 'l'"),
        ({"C": "NA,NA\n0.5,1"}, "C.csv, line 1, column 1 has 'NA'"),
        ({"C": "#REF!,#REF!\n0.5,1"}, "C.csv, line 1, column 1 has '#REF!'"),
        ({"A": "-1,0,0\n0,-1,0\n0,0,-1", "C": "0,1,2\n1,0,0"}, "a header or a sensor"),
    ],
)
def test_faults_and_ambiguities_are_placed(texts, words, read):
    with pytest.raises(cx.InputError, match=words):
        read(**{"A": "0,1\n-2,-3"} | texts)


@pytest.mark.parametrize(
    ("text", "states"),
    [
        ('"p" "v"\n"p" 0 1.5\n"v" -2000.5 -3', ("p", "v")),
        ('"V1" "V2"\n"1" 0 1.5\n"2" -2000.5 -3', ("V1", "V2")),
        ("V1\tV2\n1\t0\t1.5\n2\t-2000.5\t-3", ("V1", "V2")),
        ("p v\n1 0 1.5\n2 -2000.5 -3", ("p", "v")),
        ('"1" 0 1.5\n"2" -2000.5 -3', ("x1", "x2")),
        ('"";"p";"v"\n"1";0;1,5\n"2";-2000,5;-3', ("p", "v")),
        ('"p" "v"\n"1" 0 1,5\n"2" -2000,5 -3', ("p", "v")),
        ("p,v\nm,m/s\n0,1.5\n-2000.5,-3", ("p", "v")),
        ("p,v\n[-],[1/s]\n0,1.5\n-2000.5,-3", ("p", "v")),
        ("p,v\n-,1/s\n0,1.5\n-2000.5,-3", ("p", "v")),
        (",p,v\nunit,°C,%\np,0,1.5\nv,-2000.5,-3", ("p", "v")),
        ("Motor\nV,A\n0,1.5\n-2000.5,-3", ("V", "A")),
    ],
)
def test_tables_of_r_and_rows_of_units(text, states, read):
    plant = read(A=text, C="1 0")
    assert (plant.A.toarray().tolist(), plant.states) == (A, states)


def test_disturbances_take_their_names_from_the_header(read, tmp_path):
    assert read(A="0,1\n-2,-3", B="wind,load\n1,0\n0,1").disturbances == ("wind", "load")
    for sizes in ({"load": 3}, {"v2": 3}):
        plant = cx.plants.read(tmp_path, disturbance=sizes, biases=["y1"])
        assert plant.B.diagonal()[:2].tolist() == [1, 3]
        assert plant.disturbances == ("wind", "load", "v3")
    with pytest.raises(cx.InputError, match="Did you mean 'wind'"):
        cx.plants.read(tmp_path, disturbance={"wint": 3})
    read(G="gust\n0\n1", Q="4")
    assert cx.plants.read(tmp_path, covariances=True).disturbances == ("gust",)


def test_a_run_keeps_the_unit_of_time_and_the_names(coopexp, read, tmp_path):
    read(A="0,1\n-2,-3", B="wind,load\n1,0\n0,1")
    keys = ["pipeline=graph", "plant=file", f"plant.path={tmp_path}", "hydra.run.dir=old"]
    assert "ms, s, min, h, d" in coopexp("run", *keys, "plant.time_unit=year").err
    assert coopexp("run", *keys[:3], "hydra.run.dir=new", "plant.time_unit=h").status == 0
    plant = cx.plants.read(tmp_path / "new")
    assert (plant.time_unit, plant.disturbances) == ("h", ("wind", "load"))
