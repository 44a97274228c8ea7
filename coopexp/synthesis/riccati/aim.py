"""What `synthesis=sparse` is asked for, as numbers; and what to say if it falls short."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import scipy.sparse as sp

from coopexp.analysis.bounds import Central
from coopexp.analysis.design import Design
from coopexp.errors import Failed, Faults, InputError, Remedy, is_number, require_count, suggestion
from coopexp.network.network import Network
from coopexp.numerics.arrays import Sparse, tidy
from coopexp.numerics.gains.budget import Budget
from coopexp.numerics.gains.cost import GainLimit
from coopexp.numerics.gains.model import Layout
from coopexp.numerics.gains.pruning import Incumbent
from coopexp.numerics.limits import MAX_BOUND
from coopexp.parameters import METHOD
from coopexp.synthesis.problem import Problem
from coopexp.synthesis.riccati.certification import LEAST
from coopexp.synthesis.riccati.costs import evaluation_seconds
from coopexp.synthesis.riccati.filters import least_objective, require_weight
from coopexp.synthesis.riccati.start import Start
from coopexp.synthesis.spec import AUTO_SLACK, Spec

ROOM = 0.998  # Of the level asked for, so that the certificate has a margin.


@dataclass(frozen=True)
class Settings:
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
                f"{METHOD.within} must be a factor from 1.001 to 1e6, such as 1.1, "
                f"not {self.within!r}."
            )
        for key, choices in (("reach", ("any", "graph")), ("norm", ("hinf", "h2"))):
            if (value := getattr(self, key)) not in choices:
                hint = suggestion(str(value), choices)
                faults.append(f"{getattr(METHOD, key)} cannot be {value!r}. {hint}")
        with faults.gathered():
            require_seconds(self.seconds)
        if self.links is not None:
            with faults.gathered():
                require_count(METHOD.links, self.links, least=0)
        if self.share is not None and not (is_number(self.share) and 0 <= self.share <= 1):
            faults.append(f"{METHOD.share} must be from 0 to 1, or null, not {self.share!r}.")
        if self.links is not None and self.share is not None:
            faults.append(f"Give {METHOD.links} or {METHOD.share}, but not both.")
        faults.check()

    @property
    def counted(self) -> bool:
        """Whether the number of links is given, and not the level."""
        return self.links is not None or self.share is not None

    def require_fit(self, network: Network, spec: Spec) -> None:
        """Refuse a plant that is too large, and an objective that has no meaning here."""
        if (n := network.plant.n) > MAX_BOUND:
            raise InputError(
                f"{METHOD('sparse')} is dense, and limited to {MAX_BOUND:,} states; this plant "
                f"has {n:,}.",
                remedies=[Remedy(METHOD("auto"), effect="picks a method that scales")],
            )
        if spec.objective != "level" and (spec.channel or network.plant.schedule):
            raise InputError(
                f"{METHOD.objective(spec.objective)} does not go with delay, loss or slow sensors.",
                remedies=[Remedy(METHOD.objective("level"))],
            )
        if spec.objective != "level" and (self.counted or self.norm == "h2"):
            raise InputError(
                f"{METHOD.objective(spec.objective)} does not go with {METHOD.norm('h2')}, "
                f"{METHOD.links} or {METHOD.share}.",
                remedies=[Remedy(METHOD.objective("level"))],
            )


@dataclass(frozen=True, eq=False)
class Aim:
    """Levels are multiples of `attenuation`, or RMS errors. No filter is below `least`.

    Links are dropped while `target` holds, and those that stay are tuned down to `floor`.
    """

    problem: Problem
    settings: Settings
    layout: Layout
    most: int
    attenuation: tuple[float, float]
    least: float
    target: float
    floor: float

    @classmethod
    def of(cls, problem: Problem, settings: Settings) -> Aim:
        """Find the bound, and the links that may be used."""
        network, spec, part = problem.network, problem.spec, problem.network.partition
        require_weight(problem)
        own = np.eye(part.count, dtype=bool)
        linked = own | (settings.reach == "any")
        linked[network.edges[:, 1], network.edges[:, 0]] = True
        layout = Layout(part.home, own[:, part.reader], linked[:, part.reader])
        most = int(np.sum(layout.possible & ~layout.local))
        if settings.counted:
            most = min(most, settings.links or round((settings.share or 0) * most))

        central, attenuation = Central.of(network, problem.W, problem.wiring.c), spec.attenuation(1)
        within, slack = settings.within, AUTO_SLACK if spec.gain_limit == "auto" else 1.002
        if spec.objective != "level":  # The search then has γ and ω fixed, and the target 1.
            t = least_objective(central, replace(spec, gain_limit=None))
            attenuation = spec.attenuation(t * within / 1.002)
            return cls(problem, settings, layout, most, attenuation, 1.0, ROOM, ROOM)
        if settings.norm == "h2":
            least, slack = Central.of(network, problem.W).rms_error(), 1.0
        else:
            least = central.level(spec.alpha, attenuation)
        if least is None:
            raise _unsolved(problem)
        least = least or LEAST
        if settings.counted:
            target = floor = least * min(slack, 1.01)
        else:
            target = least * max(within * ROOM, (1 + within) / 2)
            floor = min(target, least * slack)
        return cls(problem, settings, layout, most, attenuation, least, target, floor)

    def start(self) -> Start:
        """The central filter at the target."""
        network, W, alpha = self.problem.network, self.problem.W, self.problem.spec.alpha
        if self.settings.norm == "h2":
            start = Start.for_variance(Central.of(network, W), alpha)
        else:
            central = Central.of(network, W, self.problem.wiring.c)
            start = Start.for_level(central, alpha, self.attenuation, self.target)
        if start is None:
            raise _unsolved(self.problem)
        return start

    def limit(self, start: Start) -> GainLimit | None:
        """The gain limit, in the units of a start."""
        kappa = self.problem.spec.kappa
        return GainLimit(self.layout.owner, start.left / kappa, start.right) if kappa else None

    def gains(self, start: Start, gain: Incumbent) -> tuple[Sparse, Sparse]:
        """L and K, in the user's units."""
        part = self.problem.network.partition
        L = start.left[:, None] * gain.L * start.right * gain.pattern[part.home]
        return tidy(L[part.state]), sp.csr_array((part.size, part.size))

    def budget(self) -> Budget:
        """What the search may spend."""
        return budget_for(self.settings.seconds, *self.problem.network.plant.C.T.shape)

    def objective(self, level: float) -> float:
        """A value of the objective near that of a design with this level."""
        spec, (gamma, omega) = self.problem.spec, self.attenuation
        shares = {"gamma": gamma / spec.gamma, "omega": omega / spec.omega}
        return level * shares.get(spec.objective, 1.0)

    def shortfall(self, design: Design, level: float, cut_short: bool) -> str | None:
        """A notice, if the target was missed."""
        if self.settings.counted or self.problem.spec.objective != "level" or self.least == LEAST:
            return None
        h2 = self.settings.norm == "h2"
        if (excess := level / self.least) <= self.settings.within:
            return None
        bound = "the Kalman filter's RMS error" if h2 else "least_level"
        return (
            f"The best design found is at {excess:.4g} times {bound}, and {METHOD.within} is "
            f"{self.settings.within:g}. {self._obstacles(cut_short, design)}"
        )

    def failure(self, found: bool, stopped: str) -> str:
        """Why there is no design."""
        if stopped and not found:
            return f"The search for links {stopped} before it had a design. Give it more time."
        fault = "passed the certificate check" if found else "decay at the rate α"
        return f"No gains were found that {fault}. {self._obstacles(False, None)}"

    def _obstacles(self, cut_short: bool, design: Design | None) -> str:
        spec, causes = self.problem.spec, []
        if design and not design.network.ideal:
            causes.append("That bound has every reading at once, and this design has its channel.")
        if self.most < np.sum(self.layout.possible & ~self.layout.local):
            causes.append(
                f"Raise {METHOD.links} or {METHOD.share}, which allow {self.most:,} links."
            )
        if not self.layout.possible.all():
            causes.append(
                f"{METHOD.reach('graph')} keeps innovations to the graph's edges: add edges, or "
                f"set {METHOD.reach('any')}."
            )
        if spec.kappa and (design is None or design.max_gain > 0.9 * spec.kappa):
            causes.append(f"The gain limit of {spec.kappa:g} binds: raise {METHOD.gain_limit}.")
        if cut_short:
            causes.append(f"The search was not finished: raise {METHOD.seconds}.")
        if not causes and self.settings.norm == "h2":
            causes.append(f"The Kalman filter decays more slowly than α: lower {METHOD.alpha}.")
        return " ".join(causes) or "The plant is ill-conditioned at this α: try another."


def require_seconds(seconds: object) -> None:
    """Refuse anything but `auto` or a time."""
    if seconds != "auto" and not (is_number(seconds) and seconds > 0):  # type: ignore[operator]
        raise InputError(f"{METHOD.seconds} must be auto or a positive number, not {seconds!r}.")


def budget_for(seconds: float | Literal["auto"], states: int, columns: int) -> Budget:
    """A search's time, and the evaluations that take half of it on a common processor."""
    if seconds == "auto":
        seconds = float(np.clip(round(60 * (states / 400) ** 3), 60, 600))
    return Budget(seconds, 0.5 * seconds / evaluation_seconds(states, columns))


def _unsolved(problem: Problem) -> Failed:
    return Failed(
        f"The central filter's Riccati equation could not be solved at α = {problem.spec.alpha:g}: "
        f"a slow or unstable mode is all but unseen. Add a sensor, or lower {METHOD.alpha}."
    )
