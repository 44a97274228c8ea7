from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import coopexp as cx
from coopexp.export.c.accuracy import unbounded_states
from coopexp.export.c.sources import sources
from helpers import every_link, wired

SINGLE = {"real": "float", "flags": ["-O2", "-Wdouble-promotion", "-Wconversion"]}


def first_order(period, gain, **keywords):
    plant = cx.Plant.from_matrices([[-1]], [1], [1], **keywords).sampled(period)
    zero = sp.csr_array((1, 1))
    return cx.Design(wired(plant), sp.csr_array([[gain]]), zero, zero, 0.01, (1, 1), None)


def test_float_is_close_where_no_warning_is_given(compiled, caplog):
    design = every_link()
    rows = np.random.default_rng(0).normal([5, 0, 21, -3, 0], size=(200, 5))
    single = compiled(design, 0.05, **SINGLE)
    error = abs(single(rows) - compiled(design, 0.05)(rows)).max()
    assert 0 < error < 1e-5 and single.sources.loss.share < 1e-4 and not caplog.text


def test_the_warning_gives_the_error_that_the_compiled_code_has(compiled, caplog):
    design = first_order(0.1, 0.3, noise=0.01, operating_point={"x1": 1e5, "y1": 1e5})
    single, x, errors = compiled(design, **SINGLE), 0.0, []
    rows = 1e5 + 0.01 * np.random.default_rng(1).standard_normal((500, 1))
    for (y,), (estimate,) in zip(rows, single(rows), strict=True):
        errors.append(estimate - 1e5 - x)
        x = np.exp(-0.1) * x + 0.3 * (y - 1e5 - x)
    assert "Float costs accuracy" in caplog.text and "x1" in caplog.text
    assert single.sources.loss.error == pytest.approx(np.sqrt(np.mean(np.square(errors))), rel=0.3)


def test_fast_sampling_does_not_stall_a_float(compiled, caplog):
    # Uncompensated, x would stop about 1e-4 short.
    estimates = compiled(first_order(1e-4, 2e-4), **SINGLE)(np.full((50_000, 1), 1.5))
    step = np.expm1(-1e-4) - 2e-4
    exact = -1.5 * 2e-4 / step * (1 - (1 + step) ** np.arange(50_000))
    assert abs(estimates[:, 0] - exact).max() < 3e-7 and not caplog.text


def test_an_error_that_builds_up_slowly_is_found(caplog):
    # Two fast modes hide a slow one, which the rounding of A moves.
    A = np.array([[-1, 1 - 1e-6], [1 - 1e-6, -1]])
    plant = cx.Plant.from_matrices(A, [1, 0], [1, 0], Bu=[1, 0]).sampled(0.01)
    zero = sp.csr_array((2, 2))
    network = cx.graphs.required(cx.partitions.explicit(plant, [[0, 1]], [[0]]))
    sources(cx.Design(network, zero[:, :1], zero, zero, 0.01, (1, 1), None), "a", real="float")
    assert "Float costs accuracy" in caplog.text


def test_a_number_beyond_a_float_is_refused():
    design = every_link(0.05)
    with pytest.raises(cx.InputError, match="too large for a float"):
        sources(replace(design, L=1e50 * design.L), "a", real="float")


def test_a_position_is_named_with_the_size_at_which_float_costs_more_than_noise(compiled, caplog):
    plant = cx.Plant.from_matrices(
        [[0, 1], [0, 0]], [0, 1], [1, 0], noise=0.001, states=["pos", "vel"]
    ).sampled(0.01)
    design = cx.design(plant)
    single, double = compiled(design, **SINGLE), compiled(design)
    assert "pos can grow without bound" in caplog.text and "pos passes 2.1e+04" in caplog.text
    noise = 0.001 * np.random.default_rng(0).standard_normal((1500, 1))
    for position, costly in ((2.1e4 / 3, False), (2.1e4 * 3, True)):
        rows = position + 0.01 * np.arange(1500)[:, None] + noise
        error = (single(rows) - double(rows))[500:, 0]
        assert (np.sqrt(np.mean(error**2)) > 0.001) == costly


@pytest.mark.parametrize("period", [None, 1e-4, 0.1])
@pytest.mark.parametrize(("leak", "named"), [(0, ["x2"]), (-0.5, ["x2"]), (1e-6, [])])
def test_only_modes_that_do_not_decay_are_unbounded(period, leak, named):
    A = [[-1 - leak, 1, 0], [1, -1 - leak, 0], [0, 0, -1]]
    plant = cx.Plant.from_matrices(A, np.eye(3), [[0, 10, 0], [0, 0, 1]])
    assert list(unbounded_states(plant.sampled(period) if period else plant, period or 1)) == named
