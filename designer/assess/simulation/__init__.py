"""Simulated experiments, each fitted as its analyst would fit it."""

from designer.assess.simulation.given import Fitted, fit_responses
from designer.assess.simulation.run import check_experiments, simulate
from designer.assess.simulation.summary import FactorSimulation, Simulation, TermSimulation

__all__ = [
    "FactorSimulation",
    "Fitted",
    "Simulation",
    "TermSimulation",
    "check_experiments",
    "fit_responses",
    "simulate",
]
