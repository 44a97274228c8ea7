"""The flags that `node` and `live` share, checked against the design."""

from __future__ import annotations

import sys
from importlib.util import find_spec
from typing import Any

from coopexp.analysis.design import Design
from coopexp.errors import InputError, require_count
from coopexp.live.broker import Broker
from coopexp.live.clock import Clock
from coopexp.live.node import Plan
from coopexp.live.site import settling_samples
from coopexp.live.topics import Foreign, Topics
from coopexp.names import Lookup
from coopexp.parameters import LOG
from coopexp.simulation.replay.options import Options
from coopexp.simulation.replay.start import given_start


def require_extra(*modules: str) -> None:
    """Refuse to go on without these modules of the extra `live`."""
    if not all(map(find_spec, modules)):
        raise InputError("This needs the extra 'live'. In the checkout, run: pip install '.[live]'")


def broker_at(url: str, ca: str | None, credentials: str | None) -> Broker:
    """The user's broker."""
    if (broker := Broker.at(url, ca, credentials)).exposed:
        print("note: The password travels in the clear. Prefer mqtts://.", file=sys.stderr)
    return broker


def topics_of(design: Design, prefix: str, entries: list[str] | None) -> Topics:
    """From --prefix, and each --topic. A field follows the last colon."""
    plant, foreign = design.network.plant, {}
    signals = Lookup([*plant.sensors, *plant.inputs], "sensor or input", by_index=False)
    for entry in entries or []:
        name, equals, place = entry.partition("=")
        if not equals or name in foreign:
            raise InputError(f"--topic {entry}: give NAME=TOPIC[:FIELD], once for each name.")
        signals.one(name, "--topic")
        topic, _, field = place.rpartition(":") if ":" in place else (place, "", "")
        foreign[name] = Foreign(topic, field or None)
    return Topics(prefix, foreign)


def plan_of(
    design: Design, start: Any, speed: float | None, actuate: bool, settle: int | None
) -> Plan:
    """For nodes that run by the clock, on readings as they come."""
    plant, options = design.network.plant, Options(start=start or "auto")
    if options.start_is("fit"):
        raise InputError(f"{LOG.start('fit')} needs a log. Give rest, or NAME=VALUE.")
    if actuate and design.feedback is None:
        raise InputError("--actuate needs a controller. Design one with pipeline=control.")
    if actuate and design.control_certificate is None:
        raise InputError("--actuate needs a certified closed loop, and this run has none.")
    if settle is not None:
        require_count("--settle", settle, least=0)
        if not actuate:
            raise InputError("--settle is the wait before commands, so it needs --actuate.")
    elif actuate:
        settle = settling_samples(design)
    clock = Clock.of(plant, 1.0 if speed is None else speed)
    given = given_start(plant, options.start)
    return Plan(0 * plant.offsets[0] if given is None else given, clock, settle=settle)
