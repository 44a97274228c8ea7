"""What a design is asked to achieve, and which solver is to find it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from coopexp.analysis.counting import Counting
from coopexp.analysis.design import Design
from coopexp.errors import InputError, is_number, require_count, require_positive, suggestion
from coopexp.network.channel import Channel
from coopexp.parameters import METHOD
from coopexp.plants.plant import Plant

OBJECTIVES = ("level", "gamma", "omega", "feasible")
COUNTINGS = ("auto", "paper", "plain")
AUTO_SLACK = 1.04  # What `gain_limit=auto` pays for modest gains.


@dataclass(frozen=True)
class Solver:
    """A CVXPY solver by name, with its own options."""

    name: str = "CLARABEL"
    options: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Spec:
    """The decay rate α, the reference attenuation (γ₀, ω₀), and what to minimise.

    `objective` is `level` (the least t with γ = t γ₀ and ω = t ω₀), `gamma` (the least γ at
    ω₀), `omega` (the least ω at γ₀) or `feasible` (γ₀ and ω₀ as given). `gain_limit` bounds
    each ‖[L_k K_k]‖₂; `"auto"` gives up 4% of the objective for modest gains. `weight` is one
    number, a number for each state, or a matrix for each estimator, as a list or by name. No LMI
    is attempted for an estimator with more than `max_order` states.

    Under the `plain` `counting` the level bounds the H∞ norm. In that of the `paper`, a disturbance
    counts once for each estimator that it enters. `auto` is `paper` for the LMI methods on a
    continuous plant, and else `plain`.

    A discrete design may leave out weak couplings, as long as the plant's state enters the error
    with a gain of at most `leak`. It is made and certified for the delay and loss of `channel`.
    """

    alpha: float = 0.01
    gamma: float = 1.0
    omega: float = 1.0
    objective: Literal["level", "gamma", "omega", "feasible"] = "level"
    gain_limit: float | Literal["auto"] | None = "auto"
    weight: Any = 1.0
    max_order: int = 60
    solver: Solver = field(default_factory=Solver)
    counting: Literal["auto", "paper", "plain"] = "auto"
    leak: float | Literal["auto"] = 0.0
    channel: Channel = field(default_factory=Channel)

    def __post_init__(self) -> None:
        for key in ("alpha", "gamma", "omega"):
            value = getattr(self, key)
            require_positive(getattr(METHOD, key), value)
            if not 1e-30 <= value <= 1e30:
                raise InputError(
                    f"{getattr(METHOD, key)} must be from 1e-30 to 1e30, not {value!r}."
                )
        if self.leak != "auto":
            require_positive(METHOD.leak, self.leak, or_zero=True)
        require_count(METHOD.max_order, self.max_order)
        for key, choices in (("objective", OBJECTIVES), ("counting", COUNTINGS)):
            if (value := getattr(self, key)) not in choices:
                hint = suggestion(str(value), choices)
                raise InputError(f"{getattr(METHOD, key)} cannot be {value!r}. {hint}")
        if self.gain_limit not in (None, "auto") and not (self.kappa or 0) > 0:
            raise InputError(
                f"{METHOD.gain_limit} must be auto, null or a positive number, "
                f"not {self.gain_limit!r}."
            )

    @property
    def kappa(self) -> float | None:
        """The gain limit, if it is a number."""
        limit: Any = self.gain_limit
        return float(limit) if is_number(limit) else None

    def counted(self, default: Counting = "plain") -> Spec:
        """This specification, with the `default` counting in place of `auto`."""
        return replace(self, counting=default) if self.counting == "auto" else self

    def for_lmis(self, plant: Plant) -> Spec:
        """The same for the LMI methods. Sampling fills B, which spoils the paper's counting."""
        return self.counted("paper" if plant.period is None else "plain")

    def objective_of(self, design: Design) -> float:
        """The objective's value t for a design."""
        shares = {"gamma": design.gamma / self.gamma, "omega": design.omega / self.omega}
        return shares.get(self.objective, max(shares.values()))

    def attenuation(self, t: Any, power: int = 1) -> tuple[Any, Any]:
        """(γ, ω) when the objective has the value t; with `power=2`, (γ², ω²) from t²."""
        gamma = self.gamma**power * (t if self.objective in ("level", "gamma") else 1.0)
        omega = self.omega**power * (t if self.objective in ("level", "omega") else 1.0)
        return gamma, omega
