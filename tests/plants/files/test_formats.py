"""Files of several variables, written here as their programs write them."""

import bz2
import gzip
import io
import json
import lzma
import os
import signal
import struct
import tempfile
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse as sp
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import coopexp as cx
from coopexp.tables import child

MODEL = {
    "A": np.array([[0, 1.5, 0], [-2, -3, 1e-3], [0, 4, -1]]),
    "B": np.array([[0, 1], [2, 0], [0, 0.5]]),
    "C": np.array([[1.0, 0, -1]]),
}


def save_mat(folder, model, **options):
    scipy.io.savemat(folder / "m.mat", model, **options)
    return folder / "m.mat"


def save_mat73(folder, model):
    def store(group, name, value):
        if isinstance(value, dict):
            node = group.create_group(name)
            for key, item in value.items():
                store(node, key, item)
        elif isinstance(value, list):  # A struct array: each field refers to its values.
            node, pool = group.create_group(name), group.file.require_group("#refs#")
            for key in value[0]:
                node.create_dataset(key, (len(value), 1), h5py.ref_dtype)
                for k, element in enumerate(value):
                    store(pool, own := str(len(pool)), element[key])
                    node[key][k, 0] = pool[own].ref
        elif sp.issparse(value):
            node = group.create_group(name)
            node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            node["jc"] = value.indptr.astype("u8")
            if value.nnz:
                node["ir"], node["data"] = value.indices.astype("u8"), value.data
        else:
            group[name] = value.T

    with h5py.File(folder / "m.mat", "w", userblock_size=512) as file:
        for name, value in model.items():
            store(file, name, value)
    with (folder / "m.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return folder / "m.mat"


def save_octave(folder, model):
    text = "# Created by Octave 9.2.0\n"
    for name, M in model.items():
        text += f"# name: {name}\n# type: matrix\n# rows: {len(M)}\n# columns: {M.shape[1]}\n"
        text += "".join(" " + " ".join(map(repr, row)) + "\n" for row in M.tolist()) + "\n\n"
    (folder / "m.mat").write_text(text)
    return folder / "m.mat"


def save_npz(folder, model):
    np.savez_compressed(folder / "m.npz", **model)
    return folder / "m.npz"


def save_xlsx(folder, model):
    book = openpyxl.Workbook()
    book.active.append(["Some notes"])
    for name, M in model.items():
        sheet = book.create_sheet(name)
        sheet.append([f"Matrix {name}"])
        for row in M.tolist() if isinstance(M, np.ndarray) else M:
            sheet.append([None, *row])
    book.save(folder / "m.xlsx")
    return folder / "m.xlsx"


def document(suffix, dump):
    def save(folder, model):
        (folder / f"m{suffix}").write_text(dump({k: M.tolist() for k, M in model.items()}))
        return folder / f"m{suffix}"

    return save


def each(pattern, write):
    def save(folder, model):
        for name, M in model.items():
            with (folder / pattern.format(name)).open("wb") as file:
                write(file, M)
        return folder

    return save


def sparse(model):
    return {name: sp.csc_array(M) for name, M in model.items()}


FORMATS = {
    "mat4": lambda folder, model: save_mat(folder, model, format="4"),
    "mat5": save_mat,
    "mat7 sparse": lambda folder, model: save_mat(folder, sparse(model), do_compression=True),
    "mat struct": lambda folder, m: save_mat(folder, {"sys": {k.lower(): m[k] for k in m}}),
    "mat73": save_mat73,
    "mat73 sparse struct": lambda folder, model: save_mat73(folder, {"sys": sparse(model)}),
    "octave": save_octave,
    "npz": save_npz,
    "xlsx": save_xlsx,
    "json": document(".json", json.dumps),
    "yaml": document(".yaml", yaml.safe_dump),
    "csv": each("{}.csv", lambda file, M: np.savetxt(file, M, delimiter=",")),
    "txt": each("plant_{}.txt", np.savetxt),
    "npy": each("{}.npy", np.save),
    "sparse npz": each("{}.npz", lambda file, M: sp.save_npz(file, sp.csr_array(M))),
    "market array": each("{}.mtx", scipy.io.mmwrite),
    "market set": each("rod.{}", lambda file, M: scipy.io.mmwrite(file, sp.coo_array(M))),
}


def assert_holds(plant, model, rtol=0):
    for name, M in model.items():
        np.testing.assert_allclose(getattr(plant, name).toarray(), M, rtol=rtol, strict=True)


@pytest.mark.parametrize("kind", FORMATS)
@settings(max_examples=6)
@given(data=st.data())
def test_what_is_saved_is_read(kind, data):
    n, m, p = (data.draw(st.integers(1, 4)) for _ in range(3))
    numbers = st.just(0.0) | st.floats(-1e12, 1e12).filter(lambda x: abs(x) > 1e-200)
    shapes = {"A": (n, n), "B": (n, m), "C": (p, n)}
    model = {k: data.draw(arrays(float, shape, elements=numbers)) for k, shape in shapes.items()}
    with tempfile.TemporaryDirectory() as folder:
        plant = cx.plants.read(FORMATS[kind](Path(folder), model))
    assert_holds(plant, model, rtol=1e-15 * (kind == "xlsx"))  # openpyxl writes 16 digits.


@pytest.mark.parametrize("kind", FORMATS)
def test_a_file_that_is_cut_short_is_refused_by_name(kind, tmp_path):
    path = FORMATS[kind](tmp_path, MODEL)
    assert_holds(cx.plants.read(path), MODEL)
    file = min(path.iterdir()) if path.is_dir() else path
    content = file.read_bytes()
    for share in (0, 0.1, 0.45, 0.6):
        file.write_bytes(content[: int(share * len(content))])
        with pytest.raises(cx.InputError, match=tmp_path.name):
            cx.plants.read(path)


@pytest.mark.parametrize("kind", sorted(FORMATS.keys() - {"xlsx"}))
def test_nan_is_placed(kind, tmp_path):
    A = MODEL["A"].copy()
    A[1, 2] = np.nan
    with pytest.raises(cx.InputError, match=r"A.* (row|line) 2, column 3"):
        cx.plants.read(FORMATS[kind](tmp_path, MODEL | {"A": A}))


def test_integers_become_floats_and_names_come_along(tmp_path):
    model = {
        "A": sp.csc_array(np.array([[-300, 0], [200, -1]], "i2")),
        "C": np.array([[1, 0]], "u1"),
        "D": np.zeros((0, 0)),
        "StateName": np.array(["p", "speed"], dtype=object),
        "noise": np.arange(50.0),
    }
    plant = cx.plants.read(save_mat(tmp_path, model))
    assert ((plant.A.T @ plant.A)[0, 0], (-plant.C)[0, 0]) == (130_000, -1)
    assert (plant.states, plant.noise.tolist()) == (("p", "speed"), [1])


def test_an_object_is_refused_with_the_line_that_saves_it(tmp_path):
    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    inner = io.BytesIO()
    scipy.io.savemat(inner, {"x": np.ones((6, 1), "u4")})
    names = b"".join(element(1, text) for text in (b"linsys", b"MCOS", b"ss"))
    opaque = element(6, struct.pack("<II", 17, 0)) + names + inner.getvalue()[128:]
    (tmp_path / "m.mat").write_bytes(inner.getvalue()[:128] + element(14, opaque))
    with pytest.raises(cx.InputError, match=r"dssdata\(linsys\); save\("):
        cx.plants.read(tmp_path / "m.mat")


def test_an_element_of_no_known_type_is_refused(tmp_path):
    path = save_mat(tmp_path, MODEL)
    path.write_bytes(path.read_bytes().replace(*(struct.pack("<II", k, 72) for k in (9, 255))))
    with pytest.raises(cx.InputError, match="damaged"):
        cx.plants.read(path)


def crash(path):
    os.kill(os.getpid(), signal.SIGSEGV)


def test_a_parser_that_crashes_takes_only_its_own_process_down(tmp_path):
    with pytest.raises(ValueError, match="crashed"):
        child.isolated(crash, save_mat(tmp_path, MODEL))


def test_a_mat_file_is_read_where_there_is_no_fork(tmp_path, monkeypatch):
    monkeypatch.setattr(child, "FORK", False)
    assert_holds(cx.plants.read(save_mat(tmp_path, MODEL)), MODEL)


def test_a_corrupt_mat_file_is_named(coopexp, tmp_path):
    path = save_mat(tmp_path, {"sys": sparse(MODEL)})
    # A row index far outside the matrix, which compiled code would write to.
    path.write_bytes(path.read_bytes().replace(*(struct.pack("<3i", 1, k, 1) for k in (0, 2**30))))
    refused = coopexp("run", "pipeline=graph", "plant=file", f"plant.path={path}")
    assert refused.status == 2 and "m.mat cannot be read" in refused.err


def test_a_struct_array_is_the_same_in_versions_5_and_7_3(tmp_path):
    models = [MODEL, {key: 2 * M for key, M in MODEL.items()}]
    structs = np.array([tuple(m.values()) for m in models], [(key, object) for key in MODEL])
    for save, content in ((save_mat, structs), (save_mat73, models)):
        path = save(tmp_path, {"models": content})
        with pytest.raises(cx.InputError, match=r"models\.1\.A \(3 × 3\), models\.2\.A"):
            cx.plants.read(path)
        assert_holds(cx.plants.read(path, {"A": "models.2.A"}), models[1])


@pytest.mark.parametrize(("suffix", "packer"), [("gz", gzip), ("bz2", bz2), ("xz", lzma)])
def test_a_packed_member_of_a_set_is_read_or_named(suffix, packer, tmp_path):
    FORMATS["market array"](tmp_path, MODEL | {"E": 2 * np.eye(3)})
    packed = packer.compress((tmp_path / "E.mtx").read_bytes())
    (tmp_path / "E.mtx").rename(stranger := tmp_path / "E.xls")
    with pytest.raises(cx.InputError, match=r"E\.xls belongs to the set"):
        cx.plants.read(tmp_path)
    stranger.unlink()
    (tmp_path / f"E.mtx.{suffix}").write_bytes(packed)
    assert_holds(cx.plants.read(tmp_path), {"A": MODEL["A"] / 2})
    (tmp_path / f"E.mtx.{suffix}").write_bytes(packed[:-20])
    with pytest.raises(cx.InputError, match=rf"E\.mtx\.{suffix} cannot be read as a packed file"):
        cx.plants.read(tmp_path)


def test_octave_structs_cells_and_special_matrices(tmp_path):
    lines = """name: sys|type: scalar struct|ndims: 2|> 1 1|length: 5
        name: stname|type: cell|rows: 2|columns: 1
        name: <cell-element>|type: string|elements: 1|length: 1|>p
        name: <cell-element>|type: sq_string|elements: 1|length: 1|>v
        name: a|type: sparse matrix|nnz: 2|rows: 2|columns: 2|>2 1 -8|>1 2 2
        name: e|type: diagonal matrix|rows: 2|columns: 2|>2|>4
        name: b|type: int32 matrix|ndims: 2|> 2 2|> 2|> 4|> 6|> 8
        name: c|type: complex matrix|rows: 1|columns: 2|> (1,0) (0,0)
        name: t|type: double_range|base, limit, increment|>0 1 0.1"""
    parts = [part.strip() for part in lines.replace("\n", "|").split("|")]
    (tmp_path / "m").write_text("\n".join(p[1:] if p[0] == ">" else f"# {p}" for p in parts))
    plant = cx.plants.read(tmp_path / "m")
    assert_holds(plant, {"A": [[0, 1.0], [-2, 0]], "B": [[1, 3.0], [1, 2]], "C": [[1.0, 0]]})
    assert plant.states == ("p", "v")


def test_nothing_is_unpickled_or_evaluated(tmp_path):
    np.savez(tmp_path / "m.npz", A=sp.eye_array(2))
    (tmp_path / "m.yaml").write_text("A: !!python/object/apply:numpy.eye [2]")
    for name, words in (("m.npz", "pickled"), ("m.yaml", "cannot be read as YAML")):
        with pytest.raises(cx.InputError, match=words):
            cx.plants.read(tmp_path / name)


def test_claimed_sizes_are_refused_before_allocating(tmp_path):
    huge = 10**12
    (tmp_path / "A.mtx").write_text(
        f"%%MatrixMarket matrix coordinate real general\n{huge} {huge} 1\n1 1 1\n"
    )
    (tmp_path / "m.txt").write_text(f"# name: A\n# type: matrix\n# rows: {huge}\n# columns: 1\n 1")
    with zipfile.ZipFile(tmp_path / "m.npz", "w") as archive, archive.open("A.npy", "w") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    content = save_mat(tmp_path, {"A": np.eye(3)}).read_bytes()
    claim = content.replace(struct.pack("<ii", 3, 3), struct.pack("<ii", 10**6, 10**6))
    (tmp_path / "five.mat").write_bytes(claim)
    with h5py.File(save_mat73(tmp_path, {}), "r+") as file:
        file.create_dataset("A", (10**6, 10**6), "f8", chunks=(8, 8))
    for name in ("A.mtx", "m.txt", "m.npz", "five.mat", "m.mat"):
        with pytest.raises(cx.InputError, match="The limits are"):
            cx.plants.read(tmp_path / name)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("real general\n1 1 1\n1 1 1,5", "line 3"),
        ("real general\n2 2 2\n1 1 1", "announces 2 entries but has 1"),
        ("real general\n2 2 1\n\n3 1 1", "Line 4"),
        ("pattern general\n1 1 1\n1 1", "no values"),
        ("real symmetric\n2 2 2\n1 2 1\n2 1 1", "both triangles"),
    ],
)
def test_matrix_market_faults(body, words, tmp_path):
    (tmp_path / "A.mtx").write_text(f"%%MatrixMarket matrix coordinate {body}\n")
    with pytest.raises(cx.InputError, match=words):
        cx.plants.read(tmp_path, measured="all")


def test_symmetric_storage_and_fortran_exponents(tmp_path):
    text = "%%MatrixMarket matrix coordinate real symmetric\n2 2 2\n1 1 -1.5D+02\n2 1 +3\n"
    (tmp_path / "rod.A").write_text(text)
    for path in (tmp_path, tmp_path / "rod", tmp_path / "rod.A"):
        assert_holds(cx.plants.read(path, measured=0), {"A": [[-150.0, 3], [3, 0]]})


@pytest.mark.parametrize(
    ("C", "words"),
    [([[1, None, 2]], "Sheet C, cell C2 is empty"), ([[1, 0, 0], ["=1"] * 3], "no stored result")],
)
def test_spreadsheet_faults(C, words, tmp_path):
    with pytest.raises(cx.InputError, match=words):
        cx.plants.read(save_xlsx(tmp_path, MODEL | {"C": C}))


def test_a_document_names_its_parts(tmp_path, caplog):
    (tmp_path / "m.yaml").write_text(
        "A: [[-1e-3, 010], [0, -1]]\nC: [[1, 0], [0, 1]]\nstates: [no, on]\nsensors: [a, b]\n"
        "subsystems: {A: [no], B: {states: [on], sensors: [b]}}\nnoise: {b: 1e-2}\ndisturbence: 2"
    )
    plant = cx.plants.read(tmp_path / "m.yaml")
    assert_holds(plant, {"A": [[-0.001, 10], [0, -1]]})
    assert (plant.states, plant.subsystems.names) == (("no", "on"), ("A", "B"))
    assert plant.noise.tolist() == [1, 0.01]
    assert "Did you mean 'disturbance'" in caplog.text
    assert cx.plants.read(tmp_path / "m.yaml", measured=["on"]).sensors == ("y_on",)


@pytest.mark.parametrize("name", ["m.json", "m.yaml"])
@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('{"A": [[1]], "A": [[2]]}', "A twice"),
        ('{"A": [[1, 2], [3]]}', "Row 2 of A has 1"),
        ('{"A": [[1, null], [3, 4]]}', "Row 1, column 2 of A"),
        ('{"A": [[-1]], "C": [1], "states": 3}', "list of names"),
        ("[[1]]", "must map names"),
    ],
)
def test_document_faults(name, text, words, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(cx.InputError, match=words):
        cx.plants.read(tmp_path / name)


def test_an_earlier_run_gives_its_plant_back(coopexp, tmp_path):
    options = ["plant=chain", "plant.size=2", "plant.noise=[2,3]", "pipeline=graph"]
    assert coopexp("run", *options, "hydra.run.dir=old").status == 0
    chain = cx.plants.chain(2)
    for path in (tmp_path / "old", tmp_path / "old" / "plant.parquet"):
        plant = cx.plants.read(path, also_measured=["v2"])
        assert_holds(plant, {"A": chain.A.toarray(), "B": chain.B.toarray()})
        assert (plant.states, plant.noise.tolist()) == (chain.states, [2, 3, 1])
        assert plant.subsystems.of_sensor.tolist() == [0, 1, 1]
