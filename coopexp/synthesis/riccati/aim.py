"""What `synthesis=sparse` is asked for, as numbers; and what to say if it falls short."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from coopexp.analysis.bounds import Central
from coopexp.analysis.design import Design
from coopexp.analysis.evaluation import MAX_BOUND
from coopexp.errors import (
    Faults,
    InputError,
    is_number,
    require_count,
    suggestion,
)
from coopexp.network.network import Network
from coopexp.numerics.arrays import Array
from coopexp.synthesis.problem import Problem
from coopexp.synthesis.riccati.certification import LEAST
from coopexp.synthesis.riccati.filters import least_objective
from coopexp.synthesis.riccati.start import Start, unsolved
from coopexp.synthesis.spec import AUTO_SLACK, Spec

MAX_STATES = MAX_BOUND
ROOM = 0.998  # Of the level asked for, so that the certificate has a margin.


@dataclass(frozen=True)
class Wishes:
    """The settings of `sparse`."""

    within: float
    reach: str
    norm: str
    seconds: float | Literal["auto"]
    links: int | None
    share: float | None

    def __post_init__(self) -> None:
        faults = Faults()
        if not (is_number(self.within) and 1.001 <= self.within <= 1e6):
            faults.append(
                f"synthesis.within must be a factor from 1.001 to 1e6, such as 1.1, "
                f"not {self.within!r}."
            )
        for key, choices in (("reach", ("any", "graph")), ("norm", ("hinf", "h2"))):
            if (value := getattr(self, key)) not in choices:
                hint = suggestion(str(value), choices)
                faults.append(f"synthesis.{key} cannot be {value!r}. {hint}")
        if self.seconds != "auto" and not (is_number(self.seconds) and self.seconds > 0):
            faults.append(
                f"synthesis.seconds must be auto or a positive number, not {self.seconds!r}."
            )
        if self.links is not None:
            with faults.gathered():
                require_count("synthesis.links", self.links, least=0)
        if self.share is not None and not (is_number(self.share) and 0 <= self.share <= 1):
            faults.append(f"synthesis.share must be from 0 to 1, or null, not {self.share!r}.")
        if self.links is not None and self.share is not None:
            faults.append("Give synthesis.links or synthesis.share, and set the other to null.")
        faults.check()

    @property
    def counted(self) -> bool:
        """Whether the number of links is given, and not the level."""
        return self.links is not None or self.share is not None

    def require_fit(self, network: Network, spec: Spec) -> None:
        """Refuse a plant that is too large, and an objective that has no meaning here."""
        if (n := network.plant.n) > MAX_STATES:
            raise InputError(
                f"synthesis=sparse is dense, and limited to {MAX_STATES:,} states; this plant has "
                f"{n:,}. Use synthesis=auto, which picks a method that scales."
            )
        if spec.objective != "level" and (self.counted or self.norm == "h2"):
            raise InputError(
                f"synthesis.objective={spec.objective} does not go with synthesis.norm=h2, links "
                f"or share. Set synthesis.objective=level."
            )


@dataclass(frozen=True, eq=False)
class Aim:
    """Levels are multiples of `attenuation`, or RMS errors. No filter is below `least`.

    Links are dropped while `target` holds, and those that stay are tuned down to `floor`.
    """

    problem: Problem
    wishes: Wishes
    possible: Array
    most: int
    attenuation: tuple[float, float]
    least: float
    target: float
    floor: float

    @classmethod
    def of(cls, problem: Problem, wishes: Wishes) -> Aim:
        """Find the bound, and the links that may be used."""
        network, spec, part = problem.network, problem.spec, problem.network.partition
        if not problem.W.nnz:
            raise InputError("synthesis.weight is zero on every owner's copy. Give it by state.")
        linked = np.eye(part.count, dtype=bool) | (wishes.reach == "any")
        linked[network.edges[:, 1], network.edges[:, 0]] = True
        possible = linked[:, part.reader]
        most = int(possible.sum()) - len(part.reader)
        if wishes.counted:
            most = min(most, wishes.links or round((wishes.share or 0) * most))

        central, attenuation = Central.of(network, problem.W, problem.wiring.c), spec.attenuation(1)
        within, slack = wishes.within, AUTO_SLACK if spec.gain_limit == "auto" else 1.002
        if spec.objective != "level":  # The search then has γ and ω fixed, and the target 1.
            t = least_objective(central, replace(spec, gain_limit=None))
            attenuation = spec.attenuation(t * within / 1.002)
            return cls(problem, wishes, possible, most, attenuation, 1.0, ROOM, ROOM)
        if wishes.norm == "h2":
            least, slack = Central.of(network, problem.W).rms_error(), 1.0
        else:
            least = central.level(spec.alpha, attenuation)
        if least is None:
            raise unsolved(problem)
        least = least or LEAST
        if wishes.counted:
            target = floor = least * min(slack, 1.01)
        else:
            target = least * max(within * ROOM, (1 + within) / 2)
            floor = min(target, least * slack)
        return cls(problem, wishes, possible, most, attenuation, least, target, floor)

    def start(self) -> Start:
        """The central filter at the target."""
        if self.wishes.norm == "h2":
            return Start.for_variance(self.problem)
        return Start.for_level(self.problem, self.attenuation, self.target)

    @property
    def seconds(self) -> float:
        """The time that the search may take."""
        automatic = float(np.clip(round(60 * (self.problem.network.plant.n / 400) ** 3), 60, 600))
        return automatic if self.wishes.seconds == "auto" else self.wishes.seconds

    def evaluations(self) -> int:
        """How many evaluations take about half of the time on a common processor."""
        p, n = self.problem.network.plant.C.shape
        each = 2e-3 + 1e-4 * p + 2e-6 * n**2 + 6e-9 * n**3
        return int(min(0.5 * self.seconds / each, 1e9))

    def objective(self, level: float) -> float:
        """A value of the objective near that of a design with this level."""
        spec, (gamma, omega) = self.problem.spec, self.attenuation
        shares = {"gamma": gamma / spec.gamma, "omega": omega / spec.omega}
        return level * shares.get(spec.objective, 1.0)

    def shortfall(self, design: Design, level: float, cut_short: bool) -> str | None:
        """A notice, if the target was missed."""
        if self.wishes.counted or self.problem.spec.objective != "level" or self.least == LEAST:
            return None
        h2 = self.wishes.norm == "h2"
        if (excess := level / self.least) <= self.wishes.within:
            return None
        bound = "the Kalman filter's RMS error" if h2 else "least_level"
        return (
            f"The best design found is at {excess:.4g} times {bound}, and synthesis.within is "
            f"{self.wishes.within:g}. {self._obstacles(cut_short, design)}"
        )

    def failure(self, found: bool, stopped: str) -> str:
        """Why there is no design."""
        if stopped and not found:
            return f"The search for links {stopped} before it had a design. Give it more time."
        fault = "passed the certificate check" if found else "decay at the rate α"
        return f"No gains were found that {fault}. {self._obstacles(False, None)}"

    def _obstacles(self, cut_short: bool, design: Design | None) -> str:
        spec, causes = self.problem.spec, []
        if self.most < self.possible.sum() - self.possible.shape[1]:
            causes.append(f"Allow more than {self.most:,} links in synthesis.links or share.")
        if not self.possible.all():
            causes.append(
                "synthesis.reach=graph keeps innovations to the graph's edges: add edges, or set "
                "synthesis.reach=any."
            )
        if spec.kappa and (design is None or design.max_gain > 0.9 * spec.kappa):
            causes.append(f"The gain limit of {spec.kappa:g} binds: raise synthesis.gain_limit.")
        if cut_short:
            causes.append("The search was not finished: raise synthesis.seconds.")
        if not causes and self.wishes.norm == "h2":
            causes.append("The Kalman filter decays more slowly than α: lower synthesis.alpha.")
        return " ".join(causes) or "The plant is ill-conditioned at this α: try another."
