"""A design as the text of C files."""

from __future__ import annotations

import hashlib
import logging
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context
from functools import partial

import jinja2
import numpy as np

from coopexp import __version__
from coopexp.analysis.design import Design
from coopexp.errors import InputError, listing
from coopexp.estimator.hold import running_period
from coopexp.estimator.losses import INCREMENT, STEPS
from coopexp.estimator.packets import Fault, Packets, places
from coopexp.estimator.settling import require_equilibrium
from coopexp.export.c.accuracy import (
    HARMLESS,
    Loss,
    float_loss,
    require_float_range,
    unbounded_states,
)
from coopexp.export.c.extras import (
    limit_literals,
    queue_tables,
    settling_tables,
    start_tables,
    update_tables,
)
from coopexp.export.c.naming import names_of
from coopexp.export.c.steps import Step, steps_of
from coopexp.export.c.wiring import bundles_of, wires_of
from coopexp.export.c.words import literals, quoted, string
from coopexp.export.stability import checked_rate
from coopexp.numerics.arrays import Array, Groups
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


def sources(design: Design, run: str, period: float | None = None, real: str = "double") -> Sources:
    """The C for a design from `run`, which computes in the type `real`: double or float."""
    network, plant, part = design.network, design.network.plant, design.network.partition
    if not (period := running_period(plant, period)):
        raise InputError(
            f"This design is continuous, and C runs in steps. Give {EXPORT.period}, or design "
            f"with {PLANT.period} so that the certificate covers the steps."
        )
    record = design.estimators.held(period)
    steps, rate, loss = steps_of(record), checked_rate(design, period), None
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

    packets = Packets(record)
    whole, each = names_of(record, steps, packets.routes)
    bundles = bundles_of(packets.routes, wires := wires_of(record, each), whole)
    templates, limits = _templates(real), limit_literals(record, real)
    templates.globals |= {
        "version": __version__,
        "run": run,
        "design": design,
        "plant": plant,
        "period": float(period),
        "rate": rate,
        "real": real,
        "fingerprint": _fingerprint(
            steps, [real, period, whole, each, packets.fingerprint, limits]
        ),
        "design_fingerprint": packets.fingerprint,
        "header": places(),
        "faults": list(Fault),
        "delay": record.delay,
        "coasts": network.windows is not None and network.windows.coast is not None,
        "law": design.feedback,
        "limits": limits,
        "whole": whole,
        "filters": updates is not None,
        "settle": settle,
    }
    files = {}
    arriving = Groups(np.array([route.target for route in packets.routes], int), part.count)
    for k, (names, step) in enumerate(zip(each, steps, strict=True)):
        facts = {
            "title": part.names[k],
            "number": k,
            "tables": step.tables,
            "actuators": step.actuators.tolist(),
            "sent": [wires[link] for link in step.outbox],
            "computed": [wires[link] for link in step.computed],
            "received": [wires[link] for link in step.inbox],
            "leaving": [bundles[i] for i in names.packets],
            "arriving": [bundles[i] for i in arriving.of(k)],
        }
        for end in "hc":
            page = templates.get_template(f"estimator.{end}.jinja")
            files[f"{names.prefix}.{end}"] = page.render(facts, names=names)
    facts = {
        "each": each,
        "bundles": bundles,
        "signals": [wires[link] for link in record.distinct[0]],
        "home": part.home.tolist(),
        "sites": network.sites.tolist(),
        "queue": queue_tables(record),
        "mixing": {"increment": INCREMENT, "steps": STEPS},
    }
    for name in ("coop_network.h", "coop_network.c", "replay.c"):
        page = templates.get_template(f"{name.removeprefix('coop_')}.jinja")
        files[name] = page.render(facts, names=whole)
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
    lines, whole = [""], table.dtype.kind == "i"
    for number in map(str, table) if whole else literals(table, real):
        if len(inner) + len(lines[-1]) + len(number) > 96:
            lines.append("")
        lines[-1] += f"{number}, "
    return "{" + f"\n{indent} ".join(line.rstrip() for line in lines).rstrip(",") + "}"
