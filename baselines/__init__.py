"""Policies that do not learn. Each is built from a network and has ``predict``."""

from aoip_gym.access.rules import Aloha, SlotKeeping, ThresholdAloha
from aoip_gym.baselines.adaptive import Adaptive
from aoip_gym.baselines.back_off import BackOff
from aoip_gym.baselines.index_policy import IndexPolicy
from aoip_gym.baselines.max_weight import MaxAgeFirst, MaxWeight
from aoip_gym.baselines.optimal import Optimal
from aoip_gym.baselines.planner import Planner
from aoip_gym.baselines.power2 import Power2
from aoip_gym.baselines.randomized import StationaryRandomized
from aoip_gym.baselines.round_robin import RoundRobin
from aoip_gym.baselines.schedule import Schedule
from aoip_gym.baselines.whittle import Whittle

__all__ = [
    "Adaptive",
    "Aloha",
    "BackOff",
    "IndexPolicy",
    "MaxAgeFirst",
    "MaxWeight",
    "Optimal",
    "Planner",
    "Power2",
    "RoundRobin",
    "Schedule",
    "SlotKeeping",
    "StationaryRandomized",
    "ThresholdAloha",
    "Whittle",
]
