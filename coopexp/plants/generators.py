"""Built-in plants.

With a `spread`, each mass, spring and other physical constant is drawn on its own, uniformly
within that share of its value. The same `seed` gives the same plant.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from coopexp.errors import InputError, is_number, require_count, require_positive
from coopexp.names import named
from coopexp.numerics.arrays import Array, Sparse, assemble, diagonal, entries
from coopexp.numerics.limits import MAX_STATES
from coopexp.parameters import PLANT
from coopexp.plants.plant import Plant
from coopexp.plants.subsystems import Subsystems

Draw: TypeAlias = Callable[[int], Array]  # So many factors near 1.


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
    spread: float = 0.0,
    seed: int = 0,
) -> Plant:
    """Masses in a line, joined by springs to each other and to a wall at both ends."""
    require_count(PLANT.size, size, most=MAX_STATES // 2)
    require_positive(PLANT.spring, spring, or_zero=True)
    draw = _draws(spread, seed)
    stiffness = spring * _laplacian(_differences(size), draw)
    return bodies(stiffness, mass, damping, force, noise, draw=draw)


def mesh(
    size: int = 4,
    mass: float = 1.0,
    spring: float = 1.0,
    damping: float = 0.1,
    force: float = 1.0,
    noise: Any = 1.0,
    spread: float = 0.0,
    seed: int = 0,
) -> Plant:
    """Masses on a `size` × `size` grid of springs, with walls all round."""
    require_count(PLANT.size, size, most=int((MAX_STATES // 2) ** 0.5))
    require_positive(PLANT.spring, spring, or_zero=True)
    draw, line, I = _draws(spread, seed), _differences(size), sp.eye_array(size)
    stiffness = spring * _laplacian(sp.vstack([sp.kron(I, line), sp.kron(line, I)]), draw)
    return bodies(stiffness, mass, damping, force, noise, draw=draw)


def platoon(
    size: int = 10,
    mass: float = 1.0,
    damping: float = 0.0,
    force: float = 1.0,
    noise: Any = 1.0,
    spread: float = 0.0,
    seed: int = 0,
) -> Plant:
    """Vehicles in a line. The leader measures its position, each follower the gap ahead."""
    require_count(PLANT.size, size, most=MAX_STATES // 2)
    gaps = sp.eye_array(size, k=-1) + diagonal(np.r_[1.0, -np.ones(size - 1)])
    draw = _draws(spread, seed)
    return bodies(sp.csr_array((size, size)), mass, damping, force, noise, readings=gaps, draw=draw)


def heat(
    size: int = 8,
    cells: int = 5,
    diffusivity: float = 1.0,
    source: float = 1.0,
    noise: Any = 1.0,
    spread: float = 0.0,
    seed: int = 0,
) -> Plant:
    """A rod of `size` segments of `cells` cells. The middle cell of each segment is measured."""
    require_count(PLANT.cells, cells, most=MAX_STATES)
    require_count(PLANT.size, size, most=MAX_STATES // cells)
    require_positive(PLANT.diffusivity, diffusivity)
    require_positive(PLANT.source, source)
    n, k, draw = size * cells, np.arange(size), _draws(spread, seed)
    return Plant.from_matrices(
        A=-diffusivity * _laplacian(_differences(n), draw),
        B=diagonal(source * draw(n)),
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
    draw: Draw = np.ones,
) -> Plant:
    """Bodies with mass p̈ = −stiffness p − damping ṗ + force v, each a subsystem.

    The sensors are y = readings p, by default every position. `draw` gives each body's
    factors on the mass, the damping and the force.
    """
    require_positive(PLANT.mass, mass)
    require_positive(PLANT.damping, damping, or_zero=True)
    require_positive(PLANT.force, force)
    size = stiffness.shape[0]
    m, d, f = (value * draw(size) for value in (mass, damping, force))
    I, k = sp.eye_array(size), np.arange(size)
    p, v, (i, j, K) = 2 * k, 2 * k + 1, entries(stiffness)
    A = np.r_[np.ones(size), -d / m, K * (-1 / m[i])]
    names = named(labels, size, "", "subsystem")
    C = sp.csr_array(sp.kron(I if readings is None else readings, [[1, 0]], "csr"))
    # A sensor sits on the last body that it reads.
    of_sensor = np.maximum.reduceat(C.indices, C.indptr[:-1]).astype(int) // 2
    return Plant.from_matrices(
        A=assemble(np.r_[p, v, v[i]], np.r_[v, v, p[j]], A, (2 * size, 2 * size)),
        B=assemble(v, k, f / m, (2 * size, size)),
        C=C,
        noise=noise,
        states=[letter + name for name in names for letter in letters],
        sensors=["y" + names[body] for body in of_sensor.tolist()],
        subsystems=Subsystems(names, np.repeat(k, 2), of_sensor),
    )


def _draws(spread: float, seed: int) -> Draw:
    if not is_number(spread) or not 0 <= spread < 1:
        raise InputError(
            f"{PLANT.spread} must be a share from 0 to below 1, such as 0.4, not {spread!r}."
        )
    require_count(PLANT.seed, seed, least=0)
    random = np.random.default_rng(seed)
    return lambda count: 1 + spread * random.uniform(-1, 1, count)


def _differences(n: int) -> Sparse:
    """The n + 1 differences along a line of n points between two walls."""
    return sp.csr_array(sp.eye_array(n + 1, n) - sp.eye_array(n + 1, n, k=-1))


def _laplacian(differences: Sparse, draw: Draw) -> Sparse:
    """The stiffness of a spring of about 1 across each difference."""
    return sp.csr_array(differences.T @ diagonal(draw(differences.shape[0])) @ differences)
