from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import coopexp as cx
from coopexp.numerics.definiteness import first_bad_pivot, is_semidefinite
from helpers import star_holds, wired


def claiming(design, **changes):
    return replace(design, certificate=replace(design.certificate, **changes))


@pytest.mark.parametrize(("t", "holds"), [(0.7, False), (0.76, True)])
def test_a_scalar_filter_in_closed_form(t, holds):
    # ε̇ = −2ε + v − η with P = 1: (★) reads −4 + α + W + 2/t² < 0, so t > 0.7255.
    one = sp.csr_array([[1.0]])
    network = wired(cx.Plant.from_matrices([[-1]], [1], [1]))
    design = cx.Design(network, one, 0 * one, 0.1 * one, 0.1, (1, 1), cx.Certificate(one, t, t))
    assert bool(cx.check(design)) is holds


@given(st.integers(0, 10**6), st.floats(1, 1.3))
@settings(max_examples=60)
def test_the_check_agrees_with_dense_eigenvalues(example, seed, slack):
    L = example.L.copy()
    L.data *= 1 + 0.02 * np.random.default_rng(seed).standard_normal(L.nnz)
    P, gamma, omega = slack * example.certificate.P, slack * example.gamma, slack * example.omega
    design = claiming(replace(example, L=L), P=P, gamma=gamma, omega=omega)
    assert bool(cx.check(design)) == star_holds(design)


def test_each_false_claim_is_refused(example):
    P = example.certificate.P
    assert cx.check(example)
    assert "P is not positive" in cx.check(claiming(example, P=-P)).reason
    assert "not symmetric" in cx.check(claiming(example, P=sp.csr_array(sp.triu(P)))).reason
    assert "not finite" in cx.check(claiming(example, P=P * np.nan)).reason
    assert "★" in cx.check(claiming(example, gamma=0.99 * example.gamma)).reason
    assert "★" in cx.check(replace(example, alpha=0.11)).reason
    assert "W is not" in cx.check(replace(example, W=-example.W)).reason
    isolated = cx.Network.isolated(example.network.partition)
    assert "link is missing" in cx.check(replace(example, network=isolated)).reason


@given(st.integers(0, 10**6))
@settings(max_examples=40)
def test_definiteness_does_not_depend_on_units(seed):
    rng = np.random.default_rng(seed)
    X, units = rng.standard_normal((6, 6)), 10.0 ** rng.uniform(-8, 8, 6)
    M = X @ X.T - rng.uniform(0, 0.3) * np.eye(6)
    found = first_bad_pivot(sp.csr_array(M * np.outer(units, units)))
    assert (found is None) == (np.linalg.eigvalsh(M)[0] > 0)


def test_singular_matrices_are_only_semidefinite():
    ones = sp.csr_array(np.ones((3, 3)))
    assert is_semidefinite(ones)
    assert first_bad_pivot(ones) is not None
    assert not is_semidefinite(sp.csr_array([[0, 1e-9], [1e-9, 1]]))
