"""Split a plant into subsystems along the weakest couplings of A, with METIS."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from coopexp.errors import InputError, require_count
from coopexp.names import named
from coopexp.numerics.arrays import Array, Sparse, assemble, diagonal, entries
from coopexp.parameters import PARTITION
from coopexp.plants.plant import Plant
from coopexp.plants.subsystems import Subsystems

log = logging.getLogger(__name__)

QUICK_SIZE = 10  # States in a part whose LMI still solves in milliseconds.


def split(plant: Plant, estimators: int | None = None, size: int | None = None) -> Subsystems:
    """`estimators` parts, or parts of about `size` states. Each sensor's states stay together."""
    if estimators is not None and size is not None:
        raise InputError(f"Give {PARTITION.estimators} or {PARTITION.size}, not both.")
    if estimators is None:
        size = QUICK_SIZE if size is None else size
        require_count(PARTITION.size, size)
        count = -(-plant.n // size)
    else:
        require_count(PARTITION.estimators, estimators, most=plant.n)
        count = estimators

    clump = _clumps(plant, count if estimators else 1, largest=2 * -(-plant.n // count))
    merge = assemble(clump, np.arange(plant.n), 1.0, (clump.max() + 1, plant.n))
    count = min(count, merge.shape[0])
    part = _parts(merge @ _affinity(plant) @ merge.T, np.bincount(clump), count)[clump]
    # Number the parts in the order of their first states.
    first = np.unique(part, return_index=True)[1]
    part = np.argsort(np.argsort(first))[part]
    return Subsystems.from_states(named(None, count, "", "subsystem"), part, plant.C)


def _clumps(plant: Plant, least: int, largest: int) -> Array:
    """Label the sets of states that no cut should separate.

    An integrator stays with the one state that feeds it: apart, neither could be estimated.
    A sensor's states stay together unless that chains into an oversized clump, as gap sensors
    do; its estimator then holds copies of the states across the cut.
    """
    i, j, _ = entries(plant.A)
    alone = np.bincount(i, minlength=plant.n)[i] == 1
    integrators = assemble(i[alone], j[alone], 1.0, plant.A.shape)
    label = np.arange(plant.n)
    for ties in (integrators, _sensor_ties(plant)):
        i, j, _ = entries(ties)
        tied = assemble(label[i], label[j], 1.0, plant.A.shape)
        joined = connected_components(tied, directed=False)[1][label]
        fits = np.bincount(joined)[joined] <= largest
        merged = np.unique(np.where(fits, joined, plant.n + label), return_inverse=True)[1]
        if merged.max() + 1 >= least:
            label = merged
    return label


def _sensor_ties(plant: Plant) -> Sparse:
    """A path through the states of each sensor."""
    sensor, state, _ = entries(plant.C)
    same = sensor[1:] == sensor[:-1]
    return assemble(state[:-1][same], state[1:][same], 1.0, plant.A.shape)


def _affinity(plant: Plant) -> Sparse:
    """The cost of separating two states: more if they drive each other, most for a sensor's."""
    drives = abs(plant.A).sign()
    # The product a_ij a_ji does not depend on the units of the states.
    loop = abs(plant.A.multiply(plant.A.T)).sqrt()
    loop = sp.csr_array(loop - diagonal(loop.diagonal()))
    ties = _sensor_ties(plant)
    return drives + drives.T + 20 * loop / (loop.max() or 1.0) + 50 * (ties + ties.T)


def metis(graph: Sparse, count: int, **weights: Any) -> Array:
    """The part of each vertex of a symmetric graph. Small parts may be left empty."""
    import pymetis

    if count == 1:
        return np.zeros(graph.shape[0], dtype=int)
    index = pymetis.zero_copy_dtype()
    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(index), graph.indices.astype(index))
    options = pymetis.Options(seed=0)
    parts = pymetis.part_graph(count, adjacency, recursive=True, options=options, **weights)
    return np.array(parts.vertex_part, dtype=int)


def _parts(affinity: Sparse, sizes: Array, count: int) -> Array:
    if count == len(sizes):
        return np.arange(count)
    i, j, v = entries(affinity)
    graph = assemble(i[i != j], j[i != j], v[i != j], affinity.shape)
    graph = sp.csr_array(graph.maximum(graph.T))
    costs = np.ceil(graph.data).astype(int).tolist() or None
    part = metis(graph, count, vweights=sizes.tolist(), eweights=costs)
    # METIS may leave parts empty when they are small; fill each from the most populous one.
    members = np.bincount(part, minlength=count)
    for empty in np.flatnonzero(members == 0):
        donor = members.argmax()
        part[np.flatnonzero(part == donor)[-1]] = empty
        members[[donor, empty]] += (-1, 1)
    return part
