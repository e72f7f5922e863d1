"""The baselines by name, for commands and result tables."""

from collections.abc import Callable
from typing import Any

from aoip_gym import baselines
from aoip_gym.access.policy import AccessPolicy
from aoip_gym.baselines.max_weight import PapersMaxWeight
from aoip_gym.engine.policy import Policy
from aoip_gym.evaluation.result import Evaluation
from aoip_gym.network import (
    Network,
    has_options,
    hides_fading,
    is_extended,
    is_lossy,
    is_on,
    node_label,
)
from aoip_gym.support.checks import InputError, choice

ACCESS_POLICIES: dict[str, Callable[[Network], AccessPolicy]] = {
    "aloha": baselines.Aloha,
    "threshold-aloha": baselines.ThresholdAloha,
    "slot-keeping": baselines.SlotKeeping,
}
POLICIES: dict[str, Callable[[Network], Any]] = {
    "power2": baselines.Power2,
    "back-off": baselines.BackOff,
    "max-weight": baselines.MaxWeight,
    "paper-max-weight": PapersMaxWeight,
    "whittle": baselines.Whittle,
    "adaptive": baselines.Adaptive,
    "round-robin": baselines.RoundRobin,
    "max-age-first": baselines.MaxAgeFirst,
    "randomized": baselines.StationaryRandomized,
    "planner": baselines.Planner,
    "optimal": baselines.Optimal,
    **ACCESS_POLICIES,
}
PAPERS_POLICIES = ("power2", "back-off", "max-weight")


def usual_policies(network: Network, trusted: bool = True) -> list[str]:
    """The schedulers that take no search. Links that are not `trusted` are worth learning."""
    left_out = ["planner", "optimal", *ACCESS_POLICIES]
    if not (is_lossy(network) or has_options(network)):  # The two Max-Weights are one.
        left_out.append("paper-max-weight")
    if is_extended(network):  # They would refuse it.
        left_out += ["power2", "back-off"]
    if trusted and not hides_fading(network):
        left_out.append("adaptive")
    return [name for name in POLICIES if name not in left_out]


def build_policy(name: str, network: Network, seed: int = 0) -> Any:
    """The baseline with this name. Only the planner needs the seed; `evaluate` seeds the rest."""
    if choice("policy", name, POLICIES) == "planner":
        return baselines.Planner(network, seed=seed)
    return POLICIES[name](network)


def build_usual(network: Network, trusted: bool = True) -> tuple[dict[str, Policy], dict[str, str]]:
    """The usual baselines that take this network, and the reason of each that refuses it."""
    policies = {}
    reasons = {}
    for name in usual_policies(network, trusted):
        try:
            policies[name] = build_policy(name, network)
        except InputError as error:
            reasons[name] = str(error)
    return policies, reasons


def summary(result: Evaluation) -> dict[str, Any]:
    """An evaluation as one row of a table."""
    network = result.network
    columns = ["average_aoip", "standard_error", "exact", "ratio", "lower_bound", "average_aoiu"]
    columns += ["wasteful_share", "idle_share", "slots"]
    if is_on(network, "penalties") or result.own_cost:
        columns.append("average_penalty")
    if is_extended(network):
        columns += ["channel_share", "processor_share"]
    if result.feedback is not None:
        columns.append("collision_share")
    flags = ("starved", "unmet") if is_on(network, "min_throughputs") else ("starved",)
    return {column: getattr(result, column) for column in columns} | {
        flag: "; ".join(node_label(network, node) for node in getattr(result, flag))
        for flag in flags
    }
