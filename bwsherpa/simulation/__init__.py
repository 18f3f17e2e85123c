"""Simulated observations, as OGIP files. `simulate` needs Sherpa; importing this does not."""

from bwsherpa.simulation.observe import simulate
from bwsherpa.simulation.record import Simulation

__all__ = ["Simulation", "simulate"]
