"""The peer: the `multipliers` LMIs as a researcher would write them, estimator by estimator.

It handles coupling links only, which is all that a chain has. It shares no code with coopexp's
synthesis, so it also checks the level.
"""

from __future__ import annotations

import cvxpy as cp
import numpy as np

from coopexp.network.network import Network


def level(network: Network, alpha: float, kappa: float) -> float:
    """The least level with γ₀ = ω₀ = 1 and W = I."""
    plant, part, links = network.plant, network.partition, network.links
    A, B, C = (M.toarray() for M in (plant.A, plant.B, plant.C))
    t2, mu, constraints = cp.Variable(), cp.Variable(len(links)), []
    for k in range(part.count):
        held, incoming = part.state[part.estimator == k], np.flatnonzero(links.target == k)
        A_k, B_k, C_k = A[np.ix_(held, held)], B[held], C[part.reader == k][:, held]
        B_k, a = B_k[:, B_k.any(axis=0)], A[np.ix_(held, links.state[incoming])]
        leaving = np.flatnonzero(links.source == k)
        Pi = cp.diag((held[:, None] == links.state[leaving]).astype(float) @ mu[leaving])

        I, p = np.eye(len(held)), cp.Variable()
        P, G = cp.Variable(I.shape, symmetric=True), cp.Variable(C_k.T.shape)
        X = P @ A_k - G @ C_k
        border = cp.hstack([-G, P @ B_k, P @ a])
        corner = cp.diag(cp.hstack([t2 * np.ones(len(C_k) + B_k.shape[1]), mu[incoming]]))
        constraints += [
            cp.bmat([[X + X.T + alpha * P + I + Pi, border], [border.T, -corner]]) << 0,
            P >> p * I,
            cp.bmat([[P, G / kappa], [G.T / kappa, p * np.eye(len(C_k))]]) >> 0,
        ]
    problem = cp.Problem(cp.Minimize(t2), constraints)
    problem.solve(cp.CLARABEL, chordal_decomposition_merge_method="none")
    return float(np.sqrt(t2.value))
