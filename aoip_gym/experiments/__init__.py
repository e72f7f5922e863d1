"""Comparing policies over networks and seeds. `compare` is what ``aoip sweep`` calls."""

from aoip_gym.drawing.ages import plot_ages
from aoip_gym.experiments.comparison import compare

__all__ = ["compare", "plot_ages"]
