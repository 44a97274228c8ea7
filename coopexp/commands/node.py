"""`coopexp node`: one estimator, live."""

from __future__ import annotations

import logging
from typing import Any

from coopexp.commands.running import broker_at, plan_of, require_extra, topics_of
from coopexp.commands.stored import usable_design
from coopexp.errors import NO_DESIGN, listing
from coopexp.live.node import Plan
from coopexp.live.site import Site, require_discrete
from coopexp.names import Lookup
from coopexp.storage.folder import RunFolder


def node(
    run: str,
    estimator: str,
    broker: str,
    prefix: str,
    topic: list[str] | None,
    credentials: str | None,
    ca: str | None,
    **flags: Any,
) -> int:
    """Check the certificate, and then run until Ctrl-C."""
    require_extra("paho")
    from coopexp.live.serving import serve

    address = broker_at(broker, ca, credentials)
    if (design := usable_design(RunFolder.open(run), "run")) is None:
        return NO_DESIGN
    require_discrete(design)
    index = Lookup(design.network.partition.names, "estimator").one(estimator, "--estimator")
    site, plan = Site(design, index, topics_of(design, prefix, topic)), plan_of(design, **flags)

    def planned() -> Plan:
        assert plan.clock is not None
        lines = {
            "node": f"{site.name} of the design {site.packets.fingerprint:08x}, on {address}",
            "samples": f"every {plan.clock.seconds:g} s",
            "listens to": listing(site.subscriptions),
            "estimates": site.topics("estimate", site.name),
        }
        if plan.settle is not None and site.actuators.size:
            commands = (site.topics("command", site.plant.inputs[j]) for j in site.actuators)
            lines["commands"] = f"{listing(commands)}, after {plan.settle:,} samples"
        print(*(f"{key:<12}{words}" for key, words in lines.items()), sep="\n", flush=True)
        logging.basicConfig(format="%(asctime)s %(message)s")
        return plan

    serve(site, address, planned)
