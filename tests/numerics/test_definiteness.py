from dataclasses import replace

import numpy as np
import pytest
import qdldl

import coopexp as cx


@pytest.mark.parametrize("lie", [abs, np.ones_like])
def test_pivots_are_not_taken_on_trust(example, monkeypatch, lie):
    class Faulty:
        def __init__(self, *arguments, solver=qdldl.Solver, **options):
            self.found = solver(*arguments, **options).factors()

        def factors(self):
            return self.found[0], lie(self.found[1]), self.found[2]

    claim = example.certificate
    halved = replace(claim, gamma=claim.gamma / 2, omega=claim.omega / 2)
    monkeypatch.setattr(qdldl, "Solver", Faulty)
    verdict = cx.check(replace(example, certificate=halved))
    assert not verdict and "pip install -U qdldl" in verdict.reason
