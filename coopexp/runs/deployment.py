"""The stages of the `deploy` pipeline that no other has."""

from __future__ import annotations

import logging

import numpy as np

from coopexp.analysis import sampled_stability
from coopexp.analysis.design import Design
from coopexp.config.settings import Settings, stage
from coopexp.errors import InputError
from coopexp.network.network import Network
from coopexp.numerics.figure import inexact
from coopexp.simulation import Deployment, Simulation, deploy
from coopexp.storage.folder import RunFolder
from coopexp.storage.metrics import Metrics
from coopexp.storage.simulation import write_loops, write_trajectories

log = logging.getLogger(__name__)


def _validate(config: Settings, network: Network) -> None:
    final = not config.lays_links
    config.deployment.fitted(network.plant).validate(network, config.scenario, final)


@stage("deployment", _validate)
def deployed(config: Settings, folder: RunFolder, design: Design, ideal: Simulation) -> Metrics:
    """Simulate the sampled estimators on the signals of the ideal simulation."""
    from coopexp.reports.trajectories import draw_deployed

    _note_uncovered(design.network, config.deployment.on(design.network))
    if (period := design.network.plant.period) not in (None, config.deployment.period):
        log.warning(f"The design is discrete, so it runs at its own period of {period:g}.")
    result = deploy(design, config.deployment, config.scenario)
    write_trajectories(result, design.network.partition, folder.path, "deployed")
    if design.feedback:
        return _in_loop(folder, design, ideal, result)
    draw_deployed(ideal, result.times, result.error_norm, folder.path / "figures")
    if not np.isfinite(result.error_energy):
        log.warning("The deployed error overflows, so its metrics are left out.")
    return Metrics(
        deployed_energy=result.error_energy,
        energy_growth=result.error_energy / (ideal.error_energy or np.nan),
        remaining_error=_remaining(result),
        remaining_error_ideal=_remaining(ideal),
    )


@stage("deployment")
def stability(config: Settings, folder: RunFolder, design: Design) -> Metrics:
    """Whether the sampled network is stable, and the longest period and delay at which it is."""
    deployment = config.deployment.on(design.network)
    horizon = config.scenario.fitted(design).horizon
    rate_of = sampled_stability.loop_rate if design.feedback else sampled_stability.growth_rate
    try:
        rate = rate_of(design, deployment.period, deployment.lag, deployment.loss)
    except InputError as error:
        if not design.feedback:
            raise
        log.warning("growth_rate, longest_period and longest_delay are left out. %s", error)
        return Metrics()
    if rate.at_least(0):
        given = "period and delay" if design.network.ideal else "delay and loss"
        what = "closed loop" if design.feedback else "network of estimators"
        log.warning(f"At this {given} the {what} is unstable.")
    elif not rate.below(0):
        log.warning("The network is too large to tell if it is stable at this period and delay.")
    folder.summary.inexact |= inexact(growth_rate=rate)
    found = Metrics(growth_rate=rate.value)
    try:
        limits = sampled_stability.limits(design, deployment.period, horizon, deployment.loss)
    except InputError as error:
        log.warning("longest_period and longest_delay are left out. %s", error)
        return found
    for key, value in (("longest_period", limits.period), ("longest_delay", limits.delay)):
        found[key] = horizon if value == np.inf else value
        if value is not None:
            folder.summary.inexact[key] = "no limit found" if value == np.inf else "estimate"
    if limits.cut:
        folder.summary.inexact["longest_delay"] = "no limit found"
    return found


def _in_loop(folder: RunFolder, design: Design, ideal: Simulation, result: Simulation) -> Metrics:
    """Store and draw a deployed controller among the other loops."""
    from coopexp.reports.loop import draw_loop

    assert design.feedback is not None
    loops = {"design": ideal.response, **ideal.beside, "deployed": result.response}
    write_loops(loops, folder.path)
    draw_loop(design.network.plant, design.feedback, loops, folder.path / "figures")
    if not np.isfinite(result.cost or 0):
        log.warning("The deployed closed loop overflows, so its cost is left out.")
    return Metrics(
        deployed_control_energy=result.cost, deployed_control_saturation=result.saturation
    )


def _note_uncovered(network: Network, deployment: Deployment) -> None:
    """Say in what the deployment differs from what the design is made for."""
    channel, period = network.channel, network.plant.period
    if network.ideal:
        sampling = "" if period else "sampling, "
        log.warning(
            f"The certificate does not cover {sampling}delay, loss, quantisation or failures."
        )
        return
    differences = {
        "a longer delay than channel.delay": deployment.lag > channel.lag(period),
        "another loss than channel.loss": deployment.loss != channel.loss,
        "quantisation": deployment.quantum,
        "failures": deployment.failures,
    }
    if uncovered := [words for words, differs in differences.items() if differs]:
        log.warning(f"The certificate does not cover {' or '.join(uncovered)}.")


def _remaining(simulation: Simulation) -> float:
    """The root mean square of ‖ε‖ over the last quarter of the horizon."""
    late = simulation.times >= 0.75 * simulation.times[-1]
    return float(np.sqrt(np.mean(simulation.error_norm[late] ** 2)))
