"""`synthesis=decentralized`: the baseline that shows what the links buy."""

from __future__ import annotations

import contextlib
import logging
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from coopexp.analysis.bounds import Central
from coopexp.analysis.design import Design
from coopexp.analysis.unseen import locally_undetectable
from coopexp.errors import NoDesign, listing
from coopexp.network.channel import Channel
from coopexp.network.network import Network
from coopexp.numerics.arrays import Array, from_blocks
from coopexp.synthesis.diagnosis.channel import imperfections, require_room, require_sampled
from coopexp.synthesis.problem import Problem
from coopexp.synthesis.riccati.filters import filter_gain, least_objective
from coopexp.synthesis.spec import Spec

log = logging.getLogger(__name__)


def decentralized(network: Network, spec: Spec) -> Design:
    """For each estimator the H∞ filter of its own (A_k, B_k, C_k). It has no certificate."""
    require_sampled(network.plant, spec)
    require_room(network, replace(spec, channel=Channel()))  # Slow sensors are evaluated densely.
    if asked := imperfections(network.plant, spec):
        log.warning(f"This baseline has no links, and its gains are chosen without {asked}.")
    part = network.partition
    alone = Problem.of(Network.isolated(part), spec)
    known: dict[bytes, Array] = {}  # Large plants repeat a few estimators.
    parts = []
    # Alone, each estimator faces the whole of every disturbance, as in the paper's counting.
    for stack in replace(alone, spec=replace(spec, counting="paper")).stacks():
        L = np.zeros(stack.C.mT.shape)
        for k, slots in enumerate(stack.slots):
            W = alone.W[slots[0] : slots[-1] + 1, slots[0] : slots[-1] + 1].toarray()
            B = np.pad(stack.B[k], ((0, 0), (0, stack.Dn.shape[2])))
            data = (stack.A[k], B, stack.C[k], stack.r[k], W)
            Dv = np.c_[stack.Dv[k], stack.Dn[k]]
            if (key := b"|".join(M.tobytes() for M in (*data, Dv))) not in known:
                own = Central(*data, network.plant.period, Dv if Dv.any() else None)
                known[key] = _local_gain(own, spec)
            L[k] = known[key]
        parts.append((stack.slots, stack.sensors, L))
    if (blind := locally_undetectable(part)).size:
        names = listing((part.names[k] for k in blind), len(blind))
        log.warning(f"Without links these estimators have a mode that they cannot see: {names}.")
    L = from_blocks(parts, alone.wiring.C.shape[::-1])
    return alone.design(L, sp.csr_array((part.size, part.size)), None)


def _local_gain(own: Central, spec: Spec) -> Array:
    """The local filter's gain. Where it does not exist, a Kalman gain for what can be seen."""
    if not own.C.size:
        return own.C.T
    with contextlib.suppress(NoDesign):
        if (L := filter_gain(own, spec, least_objective(own, spec))) is not None:
            return L
    C = own.C / own.r[:, None]
    seen = np.linalg.svd(C)[2][: np.linalg.matrix_rank(C)]
    drift = own.time.drift(own.A)
    for _ in range(len(drift) if seen.size else 0):
        grown = np.vstack([seen, seen @ drift / (np.linalg.norm(drift) or 1.0)])
        seen = np.linalg.svd(grown)[2][: np.linalg.matrix_rank(grown, tol=1e-9)]
    n, C = len(seen), own.C @ seen.T
    B = np.hstack([seen @ own.B, np.eye(n)])
    Dv = None if own.Dv is None else np.pad(own.Dv, ((0, 0), (0, n)))
    visible = Central(seen @ own.A @ seen.T, B, C, own.r, np.eye(n), own.period, Dv)
    gain = visible.gain(spec.alpha, 1.0, 1.0, weight=0) if n else None
    L = np.zeros(own.C.T.shape) if gain is None else seen.T @ gain
    return L * min(1.0, (spec.kappa or np.inf) / (np.linalg.norm(L, 2) or 1.0))
