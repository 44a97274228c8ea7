"""The plant, in continuous or discrete time."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from coopexp.errors import InputError, is_number, listing, require_positive, suggestion
from coopexp.names import Lookup, named
from coopexp.numerics.arrays import Array, Sparse, diagonal, tidy
from coopexp.numerics.time import Time, time_of
from coopexp.parameters import PLANT
from coopexp.plants.convert import biases as offsets
from coopexp.plants.convert import initial, statespace
from coopexp.plants.convert.hold import held
from coopexp.plants.convert.model import Settings, converted, known_inputs
from coopexp.plants.matrices import as_matrix, channel_sizes, fitted, fitted_inputs
from coopexp.plants.noise import fitted_feedthrough, floored, shared_columns
from coopexp.plants.schedule import Schedule
from coopexp.plants.subsystems import Subsystems, listed_subsystems

log = logging.getLogger(__name__)

TIME_UNITS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}  # In seconds.


@dataclass(frozen=True, eq=False, repr=False)
class Plant:
    """A linear plant, held sparse. Make one with `Plant.from_matrices`.

        ẋ = A x + Bu u + B v        y = C x + D u + Dv v + diag(noise) η

    u is known, and v and η are not. With a `period`, x⁺ takes the place of ẋ; `per_step` says
    that the period is unknown and counts as 1. x, u and y are deviations from `operating_point`.
    `time_unit` is the unit of the model's time, and `disturbances` names the columns of B.
    `x0` is the state at the start of a log, in absolute values, and `P0` its covariance.
    Through `Dv` the sensors' noise is correlated, with the disturbances or from sensor to sensor.
    `actuators` has the inputs that a controller may set, with their places; None stands for all.

    >>> Plant.from_matrices([[0, 1], [0, 0]], B=[0, 1], C=[1, 0])
    Plant(states=2, disturbances=1, sensors=1)
    """

    A: Sparse
    B: Sparse
    C: Sparse
    noise: Array
    states: tuple[str, ...]
    sensors: tuple[str, ...]
    subsystems: Subsystems | None = None
    Bu: Sparse = None
    D: Sparse = None
    inputs: tuple[str, ...] = ()
    period: float | None = None
    per_step: bool = False
    operating_point: Mapping[str, float] = field(default_factory=dict)
    schedule: Schedule | None = None
    time_unit: str | None = None
    disturbances: tuple[str, ...] = ()
    x0: Array | None = None
    P0: Sparse | None = None
    Dv: Sparse = None
    actuators: Mapping[str, str | None] | None = None

    def __post_init__(self) -> None:
        for name, rows in (("Bu", self.n), ("D", self.C.shape[0])):
            M = getattr(self, name)
            if M is None or (not M.nnz and M.shape != (rows, len(self.inputs))):
                object.__setattr__(self, name, sp.csr_array((rows, len(self.inputs))))
        if self.time_unit not in (None, *TIME_UNITS):
            raise InputError(
                f"{PLANT.time_unit} must be one of {listing(TIME_UNITS)}, not {self.time_unit!r}."
            )
        if len(self.disturbances) != (m := self.B.shape[1]):
            names = dict.fromkeys(self.disturbances[:m])
            names |= dict.fromkeys(f"v{k + 1}" for k in range(len(names), m + len(names)))
            object.__setattr__(self, "disturbances", tuple(names)[:m])
        if self.Dv is None or not self.Dv.nnz:
            object.__setattr__(self, "Dv", sp.csr_array((self.C.shape[0], self.B.shape[1])))

    @classmethod
    def from_matrices(
        cls,
        A: Any,
        B: Any,
        C: Any,
        *,
        noise: Any = 1.0,
        states: Iterable[object] | None = None,
        sensors: Iterable[object] | None = None,
        subsystems: Mapping[Any, Any] | Subsystems | None = None,
        Bu: Any = None,
        D: Any = None,
        inputs: Iterable[object] | None = None,
        period: float | None = None,
        per_step: bool = False,
        operating_point: Mapping[str, float] | None = None,
        time_unit: str | None = None,
        disturbances: Iterable[object] | None = None,
        x0: Any = None,
        P0: Any = None,
        every: Any = None,
        dropout: Any = None,
        Dv: Any = None,
        actuators: Any = None,
    ) -> Plant:
        """Check and convert arrays, nested lists or SciPy sparse matrices.

        A 1-D `B` is a column and a 1-D `C` a row; `B=None` puts a disturbance on every state.
        `noise` is one size, a list, or sizes by sensor name; 0 gets a small floor. `subsystems`
        maps each subsystem's name to its states, or to `{"states": ..., "sensors": ...}`. With a
        `period` the matrices are those of a discrete model; `sampled` makes one from a continuous
        plant. `Dv` has a column for each of B's; `coopexp.plants.inline` takes covariances.
        `every` and `dropout` are as in `scheduled`, and `actuators` as in `actuated`.
        """
        A, B, C = fitted(A, B, as_matrix(C, "C"))
        n = A.shape[0]
        if B is None:
            log.warning("The plant has no B, so a unit disturbance acts on every state.")
            B = diagonal(np.ones(n))
        state_names = named(states, n, "x", "state")
        sensor_names = named(sensors, C.shape[0], "y", "sensor")
        if subsystems is not None and not isinstance(subsystems, Subsystems):
            subsystems = listed_subsystems(subsystems, state_names, sensor_names, C)
        r = channel_sizes(noise, sensor_names, "sensor", PLANT.noise, or_zero=True)
        Dv = fitted_feedthrough(Dv, len(r), B.shape[1])
        Bu, D = fitted_inputs(Bu, D, n, C.shape[0])
        input_names = named(inputs, Bu.shape[1], "u", "input")
        if (period := 1.0 if per_step else period) is not None:
            require_positive(PLANT.period, period)
        point = _operating_point(operating_point, (*state_names, *input_names, *sensor_names))
        timing = (None if period is None else float(period), per_step)
        r = floored(r, sensor_names, (A, B, C, Dv), time_of(period))
        return cls(
            *(A, B, C, r, state_names, sensor_names, subsystems, Bu, D, input_names, *timing),
            operating_point=point,
            schedule=Schedule.of(sensor_names, every, dropout),
            time_unit=time_unit,
            Dv=Dv,
            actuators=_actuators(actuators, input_names),
            disturbances=named(disturbances, B.shape[1], "v", "disturbance"),
        )._started(x0, P0)

    @classmethod
    def from_statespace(
        cls,
        system: Any,
        *,
        subsystems: Mapping[Any, Any] | None = None,
        measured: Any = None,
        also_measured: Any = None,
        noise: Any = None,
        disturbance: Any = 1.0,
        sample_time: float | None = None,
        known_input: bool = False,
        states: Any = None,
        sensors: Any = None,
        descriptor: Literal["exact", "lump"] | None = None,
        Bu: Any = None,
        inputs: Any = None,
        operating_point: Mapping[str, float] | None = None,
        x0: Any = None,
        P0: Any = None,
        biases: Any = None,
        period: float | Literal["model"] | None = None,
        every: Any = None,
        dropout: Any = None,
        time_unit: str | None = None,
        Dv: Any = None,
        R: Any = None,
        N: Any = None,
        actuators: Any = None,
    ) -> Plant:
        """The plant of a python-control or SciPy `StateSpace`, whose inputs are the disturbances.

        Without `Bu`, `inputs` picks those of the system's inputs that are known, by name or
        index. If it picks all, they are the disturbances too. The names of states and outputs
        are kept. The other keywords are those of `coopexp.plants.inline`.
        """
        settings = Settings.among(locals())
        matrices, settings = statespace.model(system, Bu, Dv, settings)
        return from_model(matrices | {"R": R, "N": N}, settings, kind=cls)

    @property
    def n(self) -> int:
        """The number of states."""
        return int(self.A.shape[0])

    @property
    def time(self) -> Time:
        """Continuous or discrete time."""
        return time_of(self.period)

    @property
    def readings(self) -> Schedule:
        """When the sensors are read: by the `schedule`, or else at every sample."""
        return self.schedule or Schedule.always(len(self.sensors))

    @property
    def R(self) -> Sparse:
        """The covariance of the noise in the readings, Dv Dvᵀ + diag(noise²)."""
        return tidy(self.Dv @ self.Dv.T + diagonal(self.noise**2))

    @property
    def shared_noise(self) -> Array:
        """Which entries of v reach readings but no state. They are noise, and count with γ."""
        return shared_columns(self.B, self.Dv)

    @property
    def offsets(self) -> tuple[Array, Array, Array]:
        """The operating point, as the vectors (x, u, y)."""
        point = self.operating_point
        x, u, y = (
            np.array([point.get(name, 0.0) for name in names]) if point else np.zeros(len(names))
            for names in (self.states, self.inputs, self.sensors)
        )
        return x, u, y

    def sampled(self, period: float) -> Plant:
        """This plant at every `period`, exactly, with u and v held in between."""
        if self.period is not None:
            raise InputError(
                f"The plant is discrete already, so it cannot be sampled. Use "
                f"{PLANT.period('model')}."
            )
        A, hold = held(self.A, period)
        B, Bu = tidy(hold @ self.B), tidy(hold @ self.Bu)
        return replace(self, A=A, B=B, Bu=Bu, period=float(period))

    def scheduled(self, every: Any = None, dropout: Any = None) -> Plant:
        """This plant with slow or unreliable sensors. Each is one number, or values by sensor.

        A sensor is read once in `every` periods, and `[20, 3]` adds the phase, which is 0 by
        default. `dropout` is the probability that a reading is missing.
        """
        return replace(self, schedule=Schedule.of(self.sensors, every, dropout))

    def actuated(self, actuators: Any = None, Bu: Any = None) -> Plant:
        """This plant with the inputs that a controller sets: by default all.

        `actuators` lists them, or maps each to the subsystem at which it stands. Otherwise that is
        the owner of the state that it drives hardest. `Bu` gives inputs to a plant that has none:
        a matrix, or "B" if they enter where the disturbances do.
        """
        plant = self
        if Bu is not None:
            if self.inputs:
                raise InputError(f"The plant has inputs already, so it takes no {PLANT.Bu}.")
            Bu = known_inputs(Bu, self.B, self.n, None)
            names = named(None, 0 if Bu is None else Bu.shape[1], "u", "input")
            plant = replace(self, Bu=Bu, inputs=names)
        return replace(plant, actuators=_actuators(actuators, plant.inputs))

    def _started(self, x0: Any, P0: Any, biases: int = 0) -> Plant:
        if x0 is not None:
            x0 = initial.state(x0, self.states, self.offsets[0], PLANT.x0, biases)
        return replace(self, x0=x0, P0=None if P0 is None else initial.covariance(P0, self.states))

    def __repr__(self) -> str:
        m, p = np.sum(~self.shared_noise), self.C.shape[0]
        more = f", inputs={len(self.inputs)}" * bool(self.inputs)
        more += "" if self.period is None else f", period={self.period:g}"
        return f"Plant(states={self.n}, disturbances={m}, sensors={p}{more})"


def from_model(matrices: Mapping[str, Any], settings: Settings, kind: type[Plant] = Plant) -> Plant:
    """The plant of a model as people keep it: converted, with its biases, and sampled."""
    plant = kind.from_matrices(**converted(matrices, settings))
    _notice_sensors_at_zero(plant, settings.operating_point)
    period = plant.period if settings.period in (None, "model") else settings.period
    own = plant.n
    if settings.biases is not None:
        plant = replace(plant, **offsets.added(plant, settings.biases, period))
    plant = plant._started(settings.x0, settings.P0, plant.n - own)
    return plant.sampled(period) if period and not plant.period else plant


def _notice_sensors_at_zero(plant: Plant, given: Any) -> None:
    """A sensor that reads a state at 20 °C is seldom meant to read 0 there."""
    x, u, _ = plant.offsets
    readings, listed = plant.C @ x + plant.D @ u, set(map(str, given or ()))
    missed = [k for k in np.flatnonzero(readings) if plant.sensors[k] not in listed]
    if missed:
        log.warning(
            f"{PLANT.operating_point} leaves these sensors at 0, though what they read is not: %s. "
            "If they read absolute values, add those.",
            listing(f"{plant.sensors[k]} ({readings[k]:g})" for k in missed),
        )


def _actuators(given: Any, inputs: tuple[str, ...]) -> dict[str, str | None] | None:
    """By name, in the order given, with None where the place is left open."""
    if given is None:
        return None
    if not inputs and np.size(given):
        raise InputError(
            f"{PLANT.actuators} chooses among the columns of Bu, and there is none. Give that "
            f"matrix, or {PLANT.Bu('B')} if the inputs enter where the disturbances do."
        )
    names = [inputs[j] for j in Lookup(inputs, "input").all(given, PLANT.actuators)]
    places = given.values() if isinstance(given, Mapping) else [None] * len(names)
    return {u: None if k is None else str(k) for u, k in zip(names, places, strict=True)}


def _operating_point(values: Any, names: tuple[str, ...]) -> dict[str, float]:
    """The values that are not 0. A state and a sensor of one name share theirs."""
    key = PLANT.operating_point
    if values is None:
        return {}
    if not isinstance(values, Mapping):
        raise InputError(f"{key} must give values by name, as in {{{names[0]}: 20.5}}.")
    given, known = {str(name): value for name, value in values.items()}, set(names)
    for name, value in given.items():
        if name not in known:
            raise InputError(
                f"{key}: '{name}' is no state, input or sensor. {suggestion(name, names)}"
            )
        if not is_number(value):
            raise InputError(f"{key.at(name)} must be a number, not {value!r}.")
    return {name: float(given[name]) for name in names if given.get(name)}
