"""Simulation of the plant and the estimation error."""

from coopexp.simulation.continuous import Simulation, simulate
from coopexp.simulation.scenario import Scenario

__all__ = ["Scenario", "Simulation", "simulate"]
