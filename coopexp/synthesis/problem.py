"""A design problem, cut into stacks of estimators of equal shape."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from coopexp.analysis.counting import Counting, counts
from coopexp.analysis.design import Certificate, Design
from coopexp.analysis.error_system import Wiring
from coopexp.analysis.weight import weight_matrix
from coopexp.network import graphs, partitions
from coopexp.network.network import Network
from coopexp.numerics.arrays import Array, Groups, Sparse, alike, blocks, from_blocks, tidy
from coopexp.synthesis.balance import typical
from coopexp.synthesis.shares import Shares
from coopexp.synthesis.spec import Spec


@dataclass(frozen=True, eq=False)
class Multipliers:
    """Each multiplier stands in the corner of its `target`'s LMI, and its `source` pays for it.

    The `port` says where: a link's is paid at a slot. A share of ω² is paid at its disturbance,
    whose port is numbered after the slots.
    """

    source: Array
    target: Array
    port: Array


@dataclass(frozen=True, eq=False)
class Stack:
    """Estimators of equal shape. Axis 0 of every array runs over them.

    `members`, `slots`, `sensors` and `fused` (the slots that receive fusion links) are indices
    into the network. `links` are the multipliers received: of coupling links, of borrowed shares
    of ω², and of fusion links. `a` has a column for each of the first two kinds. `ports` are the
    slots, and the disturbances of the first columns of B, of which others borrow. F keeps only its
    columns for `fused`, so `e` has the unit vector of each fusion link, and `N` the matrix N_k,
    both cut to those rows. `Dv` and `Da` are what the columns of B and `a` put into the readings,
    and `Dn` has the noise that sensors share.
    """

    members: Array
    slots: Array
    sensors: Array
    links: Array
    fused: Array
    ports: Array
    A: Array
    B: Array
    C: Array
    r: Array
    a: Array
    e: Array
    N: Array
    Dv: Array
    Da: Array
    Dn: Array

    def __len__(self) -> int:
        return len(self.members)


@dataclass(frozen=True, eq=False)
class Gains:
    """A stack's blocks of P, L and K, and where they belong."""

    slots: Array
    sensors: Array
    fused: Array
    P: Array
    L: Array
    K: Array


@dataclass(frozen=True, eq=False)
class Problem:
    """A network and a specification, with the matrices that every method needs."""

    network: Network
    spec: Spec
    W: Sparse

    @classmethod
    def of(cls, network: Network, spec: Spec) -> Problem:
        """The problem, with its weight checked."""
        return cls(network, spec, weight_matrix(network.partition, spec.weight))

    @property
    def counting(self) -> Counting:
        """The specification's counting."""
        return "paper" if self.spec.counting == "paper" else "plain"

    @cached_property
    def wiring(self) -> Wiring:
        """The estimators without their gains."""
        return Wiring.of(self.network, self.counting)

    @cached_property
    def typical(self) -> tuple[Array, Array, float]:
        """Likely sizes: of P's diagonal and the LMI's, by slot, and of t²."""
        return typical(self.network.partition, self.spec, self.W.diagonal())

    @cached_property
    def shares(self) -> Shares:
        """What each estimator pays for the disturbances that enter it."""
        part, effect = self.network.partition, None
        if not np.array_equal(self.wiring.c, counts(part, "paper")):
            P, row, t2 = self.typical
            gamma = self.spec.attenuation(t2**0.5)[0]
            effect = np.r_[P / np.sqrt(row), gamma / np.sqrt(part.plant.R.diagonal())]
        return Shares.of(part, self.wiring.B, effect)

    @cached_property
    def multipliers(self) -> Multipliers:
        """Those of the links, and then the variable shares of ω²."""
        links, shares, own = self.network.links, self.shares, self.shares.borrowers
        return Multipliers(
            source=np.r_[links.source, shares.estimator[shares.payer[own]]],
            target=np.r_[links.target, shares.estimator[own]],
            port=np.r_[self.network.source_slot, self.W.shape[0] + shares.disturbance[own]],
        )

    def centralised(self) -> Problem:
        """The same problem for one estimator, whose copy of a state weighs as its owner's did."""
        owners = self.network.partition.owner_slot
        network = graphs.required(partitions.single(self.network.plant))
        return Problem(network, self.spec, tidy(self.W[owners][:, owners]))

    def owned(self) -> Problem:
        """The same problem for the owners' copies alone, which keep their weights."""
        owners, network = np.flatnonzero(self.network.partition.owner), self.network.owned()
        return Problem(network, self.spec, tidy(self.W[owners][:, owners]))

    def on(self, network: Network) -> Problem:
        """The same problem with other links between the same estimators."""
        return replace(self, network=network)

    def design(self, L: Sparse, K: Sparse, certificate: Certificate | None) -> Design:
        """These gains as an answer to this problem, not yet checked."""
        alpha, reference = self.spec.alpha, (self.spec.gamma, self.spec.omega)
        return Design(
            self.network, L, K, self.W, alpha, reference, certificate, counting=self.counting
        )

    def assembled(self, parts: list[Gains], t2: float) -> Design:
        """The design with these blocks, which claims the objective's value t."""
        size, sensors = self.wiring.C.shape[::-1]
        P = from_blocks([(g.slots, g.slots, (g.P + g.P.mT) / 2) for g in parts], (size, size))
        L = from_blocks([(g.slots, g.sensors, g.L) for g in parts], (size, sensors))
        K = from_blocks([(g.slots, g.fused, g.K) for g in parts], (size, size))
        return self.design(L, K, Certificate(P, *self.spec.attenuation(float(np.sqrt(t2)))))

    def stacks(self, block: Array | None = None) -> list[Stack]:
        """All estimators, in stacks. Those with different labels in `block` are kept apart."""
        network, part, links = self.network, self.network.partition, self.network.links
        incoming = Groups(links.target, part.count)
        fusions = np.bincount(links.target[links.fusion], minlength=part.count)
        fused_slots = np.unique(network.target_slot[links.fusion])
        fused = Groups(part.estimator[fused_slots], part.count)
        shares, payer = self.shares, self.shares.payer
        borrowed = Groups(shares.estimator[shares.borrowers], part.count)
        # The disturbances of an estimator: those that it pays for, borrows, and has to itself;
        # and shared noise.
        kind = np.select([payer == np.arange(len(payer)), payer >= 0, ~shares.noise], [0, 1, 2], 3)
        inputs = Groups(4 * shares.estimator + kind, 4 * part.count)

        def stack(members: Array) -> Stack:
            slots, sensors = part.slots.table(members), part.sensors.table(members)
            link, own = incoming.table(members), fused_slots[fused.table(members)]
            coupling, fusion = np.split(link, [link.shape[1] - fusions[members[0]]], axis=1)
            pairs, n = [inputs.table(4 * members + k) for k in range(4)], slots.shape[1]
            rows = np.hstack([slots, part.size + sensors])
            paid, lent, private, noise = (
                blocks(shares.B, rows, shares.disturbance[x]) * np.sqrt(shares.part[x])[:, None]
                for x in pairs
            )
            B = np.dstack([paid, narrow(private, None if private[:, n:].any() else n)])
            a = blocks(self.wiring.A, slots, network.source_slot[coupling])
            e = (own[:, :, None] == network.target_slot[fusion][:, None, :]).astype(float)
            return Stack(
                members,
                slots,
                sensors,
                np.hstack([coupling, len(links) + borrowed.table(members), fusion]),
                own,
                ports=np.hstack([slots, part.size + shares.disturbance[pairs[0]]]),
                A=blocks(self.wiring.A, slots, slots),
                B=B[:, :n],
                C=blocks(self.wiring.C, sensors, slots),
                r=self.wiring.r[sensors],
                a=np.dstack([a, lent[:, :n]]),
                e=e,
                N=(own[:, :, None] == slots[:, None, :]) * e.sum(axis=2, keepdims=True),
                Dv=B[:, n:],
                Da=np.dstack([np.zeros((*sensors.shape, a.shape[2])), lent[:, n:]]),
                Dn=narrow(noise[:, n:]),
            )

        shape = [
            part.orders,
            part.sensors.sizes,
            *inputs.sizes.reshape(-1, 4).T,
            incoming.sizes,
            fusions,
            fused.sizes,
        ]
        return [stack(members) for members in alike(*shape, *([] if block is None else [block]))]


def narrow(B: Array, rows: int | None = None) -> Array:
    """A factor with no more columns than rows and the same B Bᵀ, which is all that an LMI sees.

    If only the first `rows` are not zero, the others do not count.
    """
    rows = B.shape[1] if rows is None else rows
    return B if B.shape[2] <= rows else np.linalg.qr(B.mT).R.mT[:, :, :rows]
