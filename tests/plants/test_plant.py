import numpy as np
import pytest
import scipy.sparse as sp

import coopexp as cx

A = [[0, 1], [-2, -3]]


def test_vectors_are_a_column_and_a_row():
    plant = cx.Plant.from_matrices(A, np.array([0, 1]), np.array([1, 0]))
    assert (plant.B.shape, plant.C.shape) == ((2, 1), (1, 2))


def test_small_integers_do_not_wrap_around():
    C = sp.csc_array(np.array([[1, 200]], dtype=np.uint8))
    assert (-cx.Plant.from_matrices(A, [0, 1], C).C).toarray().tolist() == [[-1, -200]]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"A": [[1, 2, 3], [4, 5, 6]]}, "A must be square"),
        ({"A": [[1, 2], [3]]}, "different lengths"),
        ({"A": [[1, np.nan], [0, 1]]}, "row 1, column 2"),
        ({"A": [[1, 1j], [0, 1]]}, "must be real"),
        ({"B": [[1, 2]]}, "Transpose"),
        ({"C": [["a", "b"]]}, "numbers"),
        ({"noise": -1}, "positive"),
        ({"Dv": [1, 2]}, "Dv is 1 × 2"),
        ({"noise": {"y2": 1}}, "no sensor named 'y2'"),
        ({"states": ["p", "p"]}, "twice"),
        ({"subsystems": {"left": ["x1"]}}, "No subsystem lists x2"),
    ],
)
def test_bad_matrices_are_named(change, words):
    with pytest.raises(cx.InputError, match=words):
        cx.Plant.from_matrices(**{"A": A, "B": [0, 1], "C": [1, 0], **change})


def test_chain_has_the_frequencies_of_a_loaded_string():
    poles = np.linalg.eigvals(cx.plants.chain(7, damping=0).A.toarray())
    expected = 2 * np.sin(np.arange(1, 8) * np.pi / 16)
    assert np.sort(poles.imag)[7:] == pytest.approx(expected)


def test_mesh_has_the_frequencies_of_a_membrane():
    poles = np.linalg.eigvals(cx.plants.mesh(3, damping=0).A.toarray())
    line = 2 - 2 * np.cos(np.arange(1, 4) * np.pi / 4)
    assert np.sort(poles.imag)[9:] ** 2 == pytest.approx(np.sort(np.add.outer(line, line), None))


def test_followers_measure_the_gap_ahead():
    assert (cx.plants.platoon(3).C @ [10, 0, 7, 0, 2, 0]).tolist() == [10, 3, 5]
