import pytest

import coopexp as cx

MODEL = {"A": [[0, 1], [0, 0]], "B": [0, 1], "C": [[1, 0], [0, 1]], "sensors": ["gps", "odo"]}


def test_a_file_holds_a_schedule_and_sampling_keeps_it(tmp_path):
    (file := tmp_path / "car.yaml").write_text(f"{MODEL | {'every': {'gps': [20, 3]}}}")
    plant = cx.plants.read(file, dropout={"odo": 0.1}).sampled(0.05)
    assert {key: x.tolist() for key, x in vars(plant.schedule).items()} == {
        "every": [20, 1],
        "phase": [3, 0],
        "dropout": [0, 0.1],
    }
    assert cx.plants.read(file, measured=["x1"]).schedule is None


def test_a_trivial_schedule_is_none():
    assert cx.Plant.from_matrices(**MODEL, every={"gps": 1}, dropout=0).schedule is None


@pytest.mark.parametrize(
    ("given", "message"),
    [
        *(({"every": {"gps": x}}, "every.*whole number") for x in (0, 2.5, True, "a", 1e30)),
        *(({"every": {"gps": x}}, "every.*with a phase") for x in ([2, 2], [2, -1], [1, 2, 3])),
        ({"every": [20, 3]}, "by sensor"),
        ({"every": {"gsp": 2}}, "no sensor named 'gsp'"),
        *(({"dropout": x}, "dropout.*probability") for x in (1, 10, -0.1, "10%", float("nan"))),
    ],
)
def test_a_bad_schedule_is_named(given, message):
    with pytest.raises(cx.InputError, match=message):
        cx.plants.inline(**MODEL, **given)
