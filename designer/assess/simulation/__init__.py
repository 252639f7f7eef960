"""Simulated experiments, each fitted as its analyst would fit it."""

from designer.assess.simulation.run import check_experiments, simulate
from designer.assess.simulation.summary import FactorSimulation, Simulation, TermSimulation

__all__ = ["FactorSimulation", "Simulation", "TermSimulation", "check_experiments", "simulate"]
