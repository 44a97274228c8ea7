"""A design as the text of C files."""

from __future__ import annotations

import hashlib
import logging
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context
from functools import partial
from typing import Literal

import jinja2
import numpy as np

from coopexp import __version__
from coopexp.analysis.design import Design
from coopexp.analysis.sampled_stability import growth_rate
from coopexp.errors import InputError, listing
from coopexp.estimator.hold import running_period
from coopexp.estimator.settling import require_equilibrium
from coopexp.export.c.accuracy import (
    HARMLESS,
    Loss,
    float_loss,
    require_float_range,
    unbounded_states,
)
from coopexp.export.c.extras import settling_tables, start_tables, update_tables
from coopexp.export.c.naming import Names, names_of
from coopexp.export.c.steps import Step, steps_of
from coopexp.export.c.words import literals, quoted, string
from coopexp.export.estimators import warn_unless_stable
from coopexp.network.links import INNOVATION, PARTIAL
from coopexp.network.network import Network
from coopexp.numerics.arrays import Array
from coopexp.numerics.figure import Figure
from coopexp.parameters import EXPORT, PLANT

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Sources:
    """The `files` by name, and what was found out on the way.

    `rate` is that of the sampled network's slowest mode; None where the certificate bounds it.
    `loss` is None for double, and for an unstable network.
    """

    files: dict[str, str]
    rate: Figure | None
    loss: Loss | None


@dataclass(frozen=True)
class Wire:
    """A link, as the constants at its two ends. `subject` is its state or sensor."""

    round: Literal["estimate", "part", "innovation"]
    subject: int
    source: Names
    sent: str
    target: Names
    received: str


def sources(design: Design, run: str, period: float | None = None, real: str = "double") -> Sources:
    """The C for a design from `run`, which computes in the type `real`: double or float."""
    network, plant, part = design.network, design.network.plant, design.network.partition
    if not (period := running_period(plant, period)):
        raise InputError(
            f"This design is continuous, and C runs in steps. Give {EXPORT.period}, or design "
            f"with {PLANT.period} so that the certificate covers the steps."
        )
    record = design.estimators.held(period)
    steps, rate, loss = steps_of(record), None, None
    if not (plant.period and design.certificate):
        warn_unless_stable(rate := growth_rate(design, period), period)
    require_equilibrium(plant)
    updates, settle = update_tables(design, steps), settling_tables(plant)
    for more in (start_tables(record, steps), updates or []):
        for step, tables in zip(steps, more, strict=False):
            step.tables.update(tables)
    if real == "float":
        require_float_range(steps, part.names)
        if rate is None or not rate.at_least(0):
            _warn_if_coarse(loss := float_loss(record))
            _warn_if_unbounded(unbounded_states(plant, period))

    whole, each = names_of(network, steps)
    wires = _wires(network, record.signal, each)
    templates = _templates(real)
    templates.globals |= {
        "version": __version__,
        "run": run,
        "design": design,
        "plant": plant,
        "period": float(period),
        "rate": rate,
        "real": real,
        "fingerprint": _fingerprint(steps, [real, period, whole, each]),
        "whole": whole,
        "filters": updates is not None,
        "settle": settle,
    }
    files = {}
    for k, (names, step) in enumerate(zip(each, steps, strict=True)):
        sent, received = ([wires[link] for link in box] for box in (step.outbox, step.inbox))
        facts = {"title": part.names[k], "sent": sent, "received": received, "tables": step.tables}
        for end in "hc":
            page = templates.get_template(f"estimator.{end}.jinja")
            files[f"{names.prefix}.{end}"] = page.render(facts, names=names)
    for name in ("coop_network.h", "coop_network.c", "replay.c"):
        page = templates.get_template(f"{name.removeprefix('coop_')}.jinja")
        files[name] = page.render(names=whole, each=each, wires=wires, home=part.home.tolist())
    return Sources(files, rate, loss)


def _warn_if_coarse(loss: Loss) -> None:
    if loss.share > HARMLESS:
        log.warning(
            f"Float costs accuracy: in a trial it put the estimate of {loss.state} off by "
            f"{loss.error:.2g}, which is {100 * loss.share:.2g}% of its distance from the "
            f"operating point. Leave {EXPORT.real('float')} out, or measure from a nearer zero."
        )


def _warn_if_unbounded(sizes: dict[str, float]) -> None:
    if sizes:
        limits = listing((f"{state} passes {size:.2g}" for state, size in sizes.items()), most=3)
        log.warning(
            f"{listing(sizes, most=3)} can grow without bound, as a mode of the plant does not "
            f"decay. Float costs more than the sensors' noise about where {limits}. "
            f"If that can happen, leave {EXPORT.real('float')} out."
        )


def _wires(network: Network, signal: Array, each: list[Names]) -> list[Wire]:
    sent = {signal[link]: index.name for names in each for link, index in names.outbox.items()}
    links = network.links
    return [
        Wire(
            "part" if kind == PARTIAL else "innovation" if kind == INNOVATION else "estimate",
            int(max(state, sensor)),
            each[j],
            sent[signal[link]],
            each[k],
            each[k].inbox[link].name,
        )
        for link, (j, k, state, kind, sensor) in enumerate(zip(*links.columns, strict=True))
    ]


def _fingerprint(steps: list[Step], facts: list[object]) -> str:
    digest = hashlib.sha256(repr(facts).encode())
    for step in steps:
        for name, table in step.tables.items():
            digest.update(name.encode() + table.tobytes())
    return f"0x{digest.hexdigest()[:8]}ul"


def _templates(real: str) -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("coopexp.export.c"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        auto_reload=False,
    )
    upward = Context(prec=6, rounding=ROUND_CEILING)  # A bound is never rounded down.
    templates.filters |= {
        "quoted": quoted,
        "literal": string,
        "initialiser": partial(_initialiser, real=real),
        "bound": lambda x: f"{float(upward.create_decimal(repr(float(x)))):g}",
    }
    return templates


def _initialiser(table: Array, real: str, indent: str = "") -> str:
    """Nested braces, with each row on lines of its own."""
    inner = indent + "    "
    if table.ndim > 1:
        rows = "".join(f"{inner}{_initialiser(row, real, inner)},\n" for row in table)
        return f"{{\n{rows}{indent}}}"
    lines = [""]
    for number in literals(np.asarray(table), real):
        if len(inner) + len(lines[-1]) + len(number) > 96:
            lines.append("")
        lines[-1] += f"{number}, "
    return "{" + f"\n{indent} ".join(line.rstrip() for line in lines).rstrip(",") + "}"
