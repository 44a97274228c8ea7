"""What each type of record stores, reports and proves. The runner knows none of them."""

from __future__ import annotations

import logging
import math
from collections.abc import Mapping
from functools import singledispatchmethod
from typing import Any

import numpy as np

from coopexp import parquet
from coopexp.analysis.certificate import Verdict
from coopexp.analysis.design import Design
from coopexp.analysis.evaluation import Evaluation
from coopexp.errors import Failed, is_number, listing
from coopexp.network.network import Network
from coopexp.network.partition import Partition
from coopexp.numerics.limits import MAX_DENSE_ONCE
from coopexp.plants.plant import Plant
from coopexp.runs.cache import digest
from coopexp.runs.promise import conditions
from coopexp.simulation import Simulation
from coopexp.storage.design import withdraw_design, withdraw_findings, write_design
from coopexp.storage.folder import RunFolder
from coopexp.storage.metrics import REPORTED, Metrics
from coopexp.storage.network import write_network
from coopexp.storage.proof import claims, stored_verdict
from coopexp.storage.simulation import write_simulation
from coopexp.synthesis.diagnosis.obstacles import Diagnosis

log = logging.getLogger(__name__)


def counted(count: int, noun: str) -> str:
    """`count` with its noun."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


class Catalog:
    """The records of one run, on their way into its folder."""

    def __init__(self, folder: RunFolder) -> None:
        self.folder, self.summary = folder, folder.summary
        self.network: Any = None
        self.stage = self.design_digest = ""

    def add(self, stage: str, record: Any) -> str:
        """Store a stage's record, and describe it in a line.

        Any stage may have touched the folder, so what it claims is proved again if it has changed.
        """
        self.stage = stage
        line: str = self._store(record)
        if claims(self.folder) and not (verdict := stored_verdict(self.folder)):
            raise Failed(f"The design does not pass the certificate check: {verdict.reason}.")
        return line

    def status(self) -> tuple[str, str | None]:
        """The status of a run that has done all its stages, and the reason for it."""
        verdict = stored_verdict(self.folder)
        return ("certified", None) if verdict else ("uncertified", verdict.reason)

    def close(self) -> None:
        """However the run ended, leave no claim that is not proved."""
        proved = False
        try:
            proved = not claims(self.folder) or bool(stored_verdict(self.folder))
        finally:
            if not proved:
                withdraw_design(self.folder)
            self.folder.save()

    @singledispatchmethod
    def _store(self, record: Any) -> str:
        """A mapping of names to numbers becomes metrics. Other records are only passed on."""
        if not isinstance(record, Mapping):
            return ""
        numbers = Metrics()
        for key, value in record.items():
            name = f"{self.stage}_{key}" if key in REPORTED else str(key)
            while name in REPORTED:
                name += "_own"
            if key in REPORTED and is_number(value):
                log.warning("coopexp reports %s itself, so this stage's is called %s.", key, name)
            numbers[name] = value
        return self._store(numbers)

    @_store.register
    def _(self, metrics: Metrics) -> str:
        numbers = {key: float(x) for key, x in metrics.items() if x is not None and is_number(x)}
        self.summary.metrics.update(numbers)
        return ", ".join(f"{key} {value:.4g}" for key, value in numbers.items())

    @_store.register
    def _(self, plant: Plant) -> str:
        period = [] if plant.period is None else [plant.period]
        more = period + [plant.Dv] * bool(plant.Dv.nnz)
        self.summary.digests["plant"] = digest(plant.A, plant.B, plant.C, plant.noise, *more)
        m = int((~plant.shared_noise).sum())
        sizes = {"state": plant.n, "disturbance": m, "sensor": len(plant.sensors)}
        words = [counted(count, noun) for noun, count in sizes.items()]
        words += ["correlated noise"] * bool(plant.Dv.nnz)
        noun = "input" if self.summary.choices.get("pipeline") == "control" else "known input"
        words += [counted(len(plant.inputs), noun)] * bool(plant.inputs)
        words += ["discrete, per step" if plant.per_step else f"period {T:g}" for T in period]
        return ", ".join(words)

    @_store.register
    def _(self, partition: Partition) -> str:
        low, high = partition.orders.min(), partition.orders.max()
        orders = str(low) if low == high else f"{low} to {high}"
        return f"{counted(partition.count, 'estimator')} of order {orders}"

    @_store.register
    def _(self, network: Network) -> str:
        self.network = network
        write_network(network, self.folder)
        part, edges, links = network.partition, len(network.edges), len(network.links)
        self.summary.metrics.update(
            estimators=part.count, max_order=int(part.orders.max()), edges=edges, links=links
        )
        counts = network.links.counts()
        shown = [kind for kind, count in counts.items() if count or kind in ("coupling", "fusion")]
        kinds = ", ".join(f"{counts[kind]:,} {kind}" for kind in shown)
        return f"{counted(edges, 'edge')}, {counted(links, 'link')} ({kinds})"

    @_store.register
    def _(self, diagnosis: Diagnosis) -> str:
        part, links, blind = self.network.partition, self.network.links, diagnosis.undetectable
        k = np.arange(part.count)
        unknown = (part.orders > MAX_DENSE_ONCE) & ~np.isin(k, blind)
        parquet.write(
            self.folder.path,
            "diagnosis",
            estimator=k,
            order=part.orders,
            sensors=part.sensors.sizes,
            links_in=np.bincount(links.target, minlength=part.count),
            links_out=np.bincount(links.source, minlength=part.count),
            detectable=np.ma.array(~np.isin(k, blind), mask=unknown),
        )
        names = listing((part.names[k] for k in blind), len(blind)) or "none"
        if unknown.any():
            names += f"; too large to tell: {listing(part.names[j] for j in k[unknown])}"
        return f"locally undetectable estimators: {names}"

    @_store.register
    def _(self, design: Design) -> str:
        earlier = self.design_digest
        gains = [design.L, design.K, design.feedback]
        self.design_digest = digest(gains, design.W, design.certificate, design.alpha)
        if earlier not in ("", self.design_digest) and withdraw_findings(self.folder):
            log.warning("The design has changed, so what was found about the last one is removed.")
        # A method may bring its own network.
        links = "" if design.network is self.network else f"; {self._store(design.network)}"
        write_design(design, self.folder)
        # Levels are comparable only if the same errors are weighed against the same disturbances.
        S = design.network.partition.S
        self.summary.digests["weight"] = digest(S.T @ design.W @ S, design.error_system.c)
        self.summary.digests["counting"] = design.counting
        self.summary.digests.pop("channel", None)
        if given := conditions(self.folder)[0]:
            self.summary.digests["channel"] = given
        self.summary.digests.pop("control", None)
        if law := design.feedback:
            acting = design.network.plant.Bu[:, law.R > 0]  # The plant's digest has no inputs.
            self.summary.digests["control"] = digest(law.Q, law.R, law.full_state, acting)
        if design.control_certificate:
            return f"control level {design.control_level:.4g}{links}"
        level = f"level {design.level:.4g}, " if design.certificate else ""
        return f"{level}largest gain {design.max_gain:.3g}{links}"

    @_store.register
    def _(self, verdict: Verdict) -> str:
        return "holds" if stored_verdict(self.folder) else "none"  # No stage's word is taken.

    @_store.register
    def _(self, simulation: Simulation) -> str:
        write_simulation(simulation, self.network.partition, self.folder.path)
        if not math.isfinite(energy := simulation.error_energy):
            log.warning("error_energy is left out: it overflows. Shorten simulation.horizon.")
        if self.summary.feedback != "state":
            self._store(Metrics(error_energy=energy, energy_bound=simulation.energy_bound))
        cost = Metrics(control_energy=simulation.cost, control_energy_bound=simulation.cost_bound)
        self._store(Metrics(cost, control_saturation=simulation.saturation))
        return f"{counted(len(simulation.times), 'sample')} up to t = {simulation.times[-1]:g}"

    @_store.register
    def _(self, evaluation: Evaluation) -> str:
        self._store(Metrics(vars(evaluation)))
        self.summary.inexact.update(evaluation.inexact)
        return ""
