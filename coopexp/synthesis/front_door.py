"""From a plant to certified estimators, or to a certified controller, in one call."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Literal

from threadpoolctl import threadpool_limits

from coopexp.analysis.design import Design
from coopexp.errors import InputError
from coopexp.network import graphs, partitions
from coopexp.network.channel import Channel
from coopexp.plants.plant import Plant
from coopexp.synthesis.auto import auto, is_small
from coopexp.synthesis.controller import controller
from coopexp.synthesis.diagnosis.decay import automatic_alpha
from coopexp.synthesis.sparse import sparse
from coopexp.synthesis.spec import Spec


def design(
    plant: Plant,
    *,
    estimators: int | None = None,
    alpha: float | Literal["auto"] = "auto",
    within: float = 1.1,
    norm: Literal["hinf", "h2"] = "hinf",
    weight: Any = 1.0,
    gain_limit: float | Literal["auto"] | None = "auto",
    seconds: float | Literal["auto"] = "auto",
    counting: Literal["auto", "paper", "plain"] = "auto",
    leak: float | Literal["auto"] = "auto",
    delay: float = 0.0,
    loss: float = 0.0,
) -> Design:
    """Certified estimators for a plant, with few links and a level near the best possible.

    There is one estimator for each of the plant's subsystems, or for about ten states, unless
    `estimators` gives their number. `alpha` is the decay rate, and `weight` says how much each
    state's error counts. The level is at most `within` times the least that they could have if each
    got every reading. With `norm="h2"`, the RMS error is within that factor of the Kalman filter's.
    The search for fewer links ends after `seconds`. Past 600 states a method that scales takes
    over, which promises no such factor. It raises `Infeasible` if the plant is undetectable.
    The level bounds the H∞ norm of the error, unless `counting` is `paper`. A discrete design may
    `leak` so much of the plant's state, and is certified for packets that take `delay` and are
    lost with the probability `loss`.

    >>> import coopexp as cx
    >>> found = cx.design(cx.plants.platoon(5))
    >>> bool(cx.check(found)), cx.evaluate(found).excess <= 1.1
    (True, True)
    """
    _require_plant(plant, "design")
    network = graphs.required(partitions.own(plant, estimators))
    spec = Spec(
        weight=weight,
        gain_limit=gain_limit,
        counting=counting,
        leak=leak,
        channel=Channel(delay, loss),
    )
    with threadpool_limits(1, "blas"):  # On matrices this small, more threads only wait.
        rate = automatic_alpha(network, spec, norm) if alpha == "auto" else alpha
        method = sparse if is_small(network) else auto  # Only the exception is worth a notice.
        return method(network, replace(spec, alpha=rate), within, norm=norm, seconds=seconds)


def control(
    plant: Plant,
    *,
    feedback: Literal["output", "state"] = "output",
    state_weight: Any = 1.0,
    input_weight: Any = 1.0,
    within: float = 1.05,
    limits: Any = None,
    actuators: Any = None,
    estimators: int | None = None,
    alpha: float | Literal["auto"] = "auto",
    seconds: float | Literal["auto"] = "auto",
    leak: float | Literal["auto"] = "auto",
    delay: float = 0.0,
    loss: float = 0.0,
) -> Design:
    """Estimators and the feedback u = −F x̂, with few links and a certified closed loop.

    The RMS of z = (Q^½ x, R^½ u) is at most `within` times that under the central LQG controller.
    `state_weight` and `input_weight` are the diagonals of Q and R: one number, a list, or numbers
    by name. With `feedback="state"` every state is known at its owner, which gives sparse LQR.
    `actuators` is as in `Plant.actuated`. `limits` has `[low, high]` by actuator, in absolute
    values; the certificate holds while no command reaches one. The other keywords are those of
    `design`. It is dense, and limited to 600 states.

    The result has `feedback.F` and `control_level`. `evaluate` gives `control_rms` and `lqg_rms`.

    >>> import coopexp as cx
    >>> found = cx.control(cx.plants.platoon(3).actuated(Bu="B"))
    >>> figures = cx.evaluate(found)
    >>> bool(cx.check(found)), figures.control_rms <= 1.05 * figures.lqg_rms
    (True, True)
    """
    _require_plant(plant, "control")
    plant = plant if actuators is None else plant.actuated(actuators)
    network = graphs.required(partitions.own(plant, estimators))
    spec, find_alpha = Spec(leak=leak, channel=Channel(delay, loss)), alpha == "auto"
    spec = spec if alpha == "auto" else replace(spec, alpha=alpha)
    with threadpool_limits(1, "blas"):
        return controller(
            network, spec, feedback, state_weight, input_weight, within, limits, seconds, find_alpha
        )


def _require_plant(plant: object, caller: str) -> None:
    if not isinstance(plant, Plant):
        raise InputError(
            f"{caller} takes a Plant, not a {type(plant).__name__}. Make one with "
            f"Plant.from_matrices, Plant.from_statespace or plants.read."
        )
