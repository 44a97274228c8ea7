"""Built-in plants."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from coopexp.errors import require_count, require_positive
from coopexp.names import named
from coopexp.numerics.arrays import Sparse, assemble, diagonal
from coopexp.plants.matrices import MAX_STATES
from coopexp.plants.plant import Plant
from coopexp.plants.subsystems import Subsystems


def paper(noise: Any = 1.0) -> Plant:
    """The nine-state example of Wu, Ugrinovskii and Allgöwer (ACC 2015)."""
    dynamics = {
        "x11": {"x12": 3, "x32": 1},
        "x12": {"x11": -3, "x31": -1},
        "x21": {"x22": 1, "x41": 1},
        "x22": {"x42": 2, "v1": 1},
        "x23": {"x31": 1},
        "x31": {"x32": 1},
        "x32": {"x31": -1, "x32": -3, "v2": 1},
        "x41": {"x11": 2, "x42": 1},
        "x42": {"x12": 1, "x41": -1},
    }
    outputs = [{"x12": 1}, {"x23": 1, "x21": -1}, {"x31": 1}, {"x23": 1, "x41": -1}]
    return Plant.from_matrices(
        A=[[row.get(x, 0) for x in dynamics] for row in dynamics.values()],
        B=[[row.get(v, 0) for v in ("v1", "v2")] for row in dynamics.values()],
        C=[[row.get(x, 0) for x in dynamics] for row in outputs],
        noise=noise,
        states=dynamics,
        subsystems={
            k: {"states": [x for x in dynamics if x[1] == k], "sensors": [f"y{k}"]} for k in "1234"
        },
    )


def chain(
    size: int = 10,
    mass: float = 1.0,
    spring: float = 1.0,
    damping: float = 0.1,
    force: float = 1.0,
    noise: Any = 1.0,
) -> Plant:
    """Masses in a line, joined by springs to each other and to a wall at both ends."""
    require_count("plant.size", size, most=MAX_STATES // 2)
    require_positive("plant.spring", spring, or_zero=True)
    return bodies(spring * _second_difference(size), mass, damping, force, noise)


def mesh(
    size: int = 4,
    mass: float = 1.0,
    spring: float = 1.0,
    damping: float = 0.1,
    force: float = 1.0,
    noise: Any = 1.0,
) -> Plant:
    """Masses on a `size` × `size` grid of springs, with walls all round."""
    require_count("plant.size", size, most=int((MAX_STATES // 2) ** 0.5))
    require_positive("plant.spring", spring, or_zero=True)
    line = _second_difference(size)
    return bodies(spring * sp.kronsum(line, line), mass, damping, force, noise)


def platoon(
    size: int = 10, mass: float = 1.0, damping: float = 0.0, force: float = 1.0, noise: Any = 1.0
) -> Plant:
    """Vehicles in a line. The leader measures its position, each follower the gap ahead."""
    require_count("plant.size", size, most=MAX_STATES // 2)
    gaps = sp.eye_array(size, k=-1) + diagonal(np.r_[1.0, -np.ones(size - 1)])
    return bodies(sp.csr_array((size, size)), mass, damping, force, noise, readings=gaps)


def heat(
    size: int = 8, cells: int = 5, diffusivity: float = 1.0, source: float = 1.0, noise: Any = 1.0
) -> Plant:
    """A rod of `size` segments of `cells` cells. The middle cell of each segment is measured."""
    require_count("plant.cells", cells, most=MAX_STATES)
    require_count("plant.size", size, most=MAX_STATES // cells)
    require_positive("plant.diffusivity", diffusivity)
    require_positive("plant.source", source)
    n, k = size * cells, np.arange(size)
    return Plant.from_matrices(
        A=-diffusivity * _second_difference(n),
        B=source * sp.eye_array(n),
        C=assemble(k, k * cells + cells // 2, 1.0, (size, n)),
        noise=noise,
        states=named(None, n, "T", "state"),
        subsystems=Subsystems(named(None, size, "", "subsystem"), np.repeat(k, cells), k),
    )


def bodies(
    stiffness: Sparse,
    mass: float,
    damping: float,
    force: float,
    noise: Any,
    *,
    readings: Sparse | None = None,
    labels: Sequence[object] | None = None,
    letters: tuple[str, str] = ("p", "v"),
) -> Plant:
    """Bodies with mass p̈ = −stiffness p − damping ṗ + force v, each a subsystem.

    The sensors are y = readings p, by default every position.
    """
    require_positive("plant.mass", mass)
    require_positive("plant.damping", damping, or_zero=True)
    require_positive("plant.force", force)
    size = stiffness.shape[0]
    I = sp.eye_array(size)
    names = named(labels, size, "", "subsystem")
    C = sp.csr_array(sp.kron(I if readings is None else readings, [[1, 0]], "csr"))
    # A sensor sits on the last body that it reads.
    of_sensor = np.maximum.reduceat(C.indices, C.indptr[:-1]).astype(int) // 2
    return Plant.from_matrices(
        A=sp.kron(I, [[0, 1], [0, -damping / mass]]) + sp.kron(stiffness, [[0, 0], [-1 / mass, 0]]),
        B=sp.kron(I, [[0], [force / mass]]),
        C=C,
        noise=noise,
        states=[letter + name for name in names for letter in letters],
        sensors=[f"y{names[k]}" for k in of_sensor],
        subsystems=Subsystems(names, np.repeat(np.arange(size), 2), of_sensor),
    )


def _second_difference(n: int) -> Sparse:
    return sp.csr_array(2 * sp.eye_array(n) - sp.eye_array(n, k=1) - sp.eye_array(n, k=-1))
