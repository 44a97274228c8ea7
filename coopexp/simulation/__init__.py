"""Simulation of the plant and the estimation error."""

from coopexp.simulation.deployed import Deployment, deploy
from coopexp.simulation.ideal import simulate
from coopexp.simulation.result import Simulation
from coopexp.simulation.scenario import Scenario

__all__ = ["Deployment", "Scenario", "Simulation", "deploy", "simulate"]
