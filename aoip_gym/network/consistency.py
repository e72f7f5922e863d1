"""Refusing fields that are each valid, but do not fit together."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from aoip_gym.network.fields import MIN_PROBABILITY
from aoip_gym.network.links import best_chances, fading_nodes, link_of
from aoip_gym.network.options import is_on
from aoip_gym.network.penalties import EXP, MAX_PENALTY, POWER, kind_of
from aoip_gym.network.quantities import (
    energy_chances,
    least_intervals,
    limits_of,
    mean_times,
)
from aoip_gym.support.checks import InputError

if TYPE_CHECKING:
    from aoip_gym.network import Network

# With the least probability, this keeps the longest period of any policy within 62 bits.
MAX_WEIGHT_RATIO = 1e18

_ROUNDING_ERROR = 1e-9


def check_weights(network: Network) -> None:
    """Refuse weights that are too far apart."""
    weights = network.weights
    lightest = min(weights)
    heaviest = max(weights)
    if heaviest > lightest * MAX_WEIGHT_RATIO:
        raise InputError(
            f"weights: node {weights.index(heaviest)} has {heaviest:g} and node "
            f"{weights.index(lightest)} has {lightest:g}; "
            f"the limit is a ratio of {MAX_WEIGHT_RATIO:g}"
        )


def check_options(network: Network) -> None:
    """Refuse entries that do not fit together, and requirements that cannot be met."""
    _check_fading(network)
    links = zip(network.success_probabilities, network.burst_lengths, strict=True)
    for node, (success, length) in enumerate(links):
        if length is not None and length * success < 1 - _ROUNDING_ERROR:
            raise InputError(
                f"burst_lengths: node {node} has {length:g}, but at a success probability of "
                f"{success:g} even independent losses last 1/p = {1 / success:.10g} slots; "
                "give at least that, or None"
            )
    clocks = zip(network.sample_periods, network.sample_phases, strict=True)
    for node, (period, phase) in enumerate(clocks):
        if phase >= period:
            raise InputError(
                f"sample_phases: node {node} has {phase}, which is outside its period of {period}; "
                f"it must be from 0 to {period - 1}"
            )
    if is_on(network, "battery_sizes"):
        _check_batteries(network)
    if is_on(network, "penalties"):
        _check_penalties(network)
    if is_on(network, "min_throughputs"):
        _check_throughputs(network)


def _check_fading(network: Network) -> None:
    for node in fading_nodes(network):
        for name, default in (("success_probabilities", 1), ("burst_lengths", None)):
            if (entry := getattr(network, name)[node]) != default:
                raise InputError(
                    f"fading: node {node} also has {entry:g} in {name}, but a link that fades "
                    f"takes its losses from its levels; give it {name}={default}"
                )


def _check_batteries(network: Network) -> None:
    for node, size in enumerate(network.battery_sizes):
        if size is not None and size < network.transmission_times[node]:
            raise InputError(
                f"battery_sizes: node {node} holds {size}, but a transmission of its takes "
                f"{network.transmission_times[node]} units, one for each slot on air"
            )
        if size is not None and network.harvest_probabilities[node] < MIN_PROBABILITY:
            raise InputError(
                f"harvest_probabilities: node {node} has a battery, so it needs a chance of at "
                f"least {MIN_PROBABILITY:g} to charge it, "
                f"not {network.harvest_probabilities[node]:g}"
            )


def _check_penalties(network: Network) -> None:
    """Refuse a penalty with no finite mean, or one that overflows at an age that must occur."""
    intervals = np.maximum.reduce(list(least_intervals(network).values()))
    turns = max(sum(limit.uses.tolist()) / limit.capacity for limit in limits_of(network))
    ages = np.maximum(intervals, turns) + mean_times(network) + network.transmission_times
    harvests = energy_chances(network)
    for node, penalty in enumerate(network.penalties):
        kind, number = kind_of(penalty)
        cause = kind == EXP and _outgrown_by(network, node, number, harvests[node])
        if cause:
            raise InputError(
                f"penalties: node {node} has {penalty!r}, which has no finite mean under any "
                f"policy: it grows faster than long waits for {cause} become rare"
            )
        base, exponent = (number, ages[node]) if kind == EXP else (ages[node], number)
        if kind in (EXP, POWER) and exponent * math.log(base) > math.log(MAX_PENALTY):
            raise InputError(
                f"penalties: node {node} has {penalty!r}, which overflows the limit of "
                f"{MAX_PENALTY:g} at an age of {ages[node]:.0f}, and such ages are usual here"
            )


def _outgrown_by(network: Network, node: int, base: float, harvest: float) -> str:
    """The wait, if any, whose chance of lasting one more slot is ``1 / base`` or more."""

    def diverges(stays: float, slots: float, growth: float = base) -> bool:
        return stays > 0 and math.log(stays) + slots * math.log(growth) >= -_ROUNDING_ERROR

    if diverges(1 - network.sample_probabilities[node], network.sample_periods[node]):
        return "a sample"
    if diverges(1 - harvest, 1):
        return "its battery"
    link = link_of(network, node)
    if link.mean == 1:
        return ""
    slots = network.transmission_times[node]
    fails_again = link.chance_to_fail_again(slots)
    per_unit = harvest * base / (1 - (1 - harvest) * base)
    return "its link" if diverges(fails_again, slots, per_unit) else ""


def _check_throughputs(network: Network) -> None:
    required = np.array(network.min_throughputs)
    chances = best_chances(network)
    parts = least_intervals(network)
    if network.on_busy != "queue":  # The processor waits while lost packets are sent again.
        parts["its processor and its link"] = parts["its processor"] + 1 / chances - 1
    for cause, intervals in parts.items():
        for node in np.flatnonzero(required * intervals > 1 + _ROUNDING_ERROR):
            raise InputError(
                f"min_throughputs: node {node} needs {required[node]:g} packets per slot, but "
                f"with {cause} it gets at most {1 / intervals[node]:.6g}"
            )
    for limit in limits_of(network):
        share = math.fsum(required * limit.uses)
        if share > limit.capacity + _ROUNDING_ERROR:
            raise InputError(
                f"min_throughputs: together they need {share:.6g} {limit.name} "
                f"(the sum of {limit.formula}), and the network has {limit.capacity}"
            )
        if share > limit.capacity - _ROUNDING_ERROR and not required.all():
            raise InputError(
                f"min_throughputs: together they need the whole of its {limit.name} (the sum of "
                f"{limit.formula} is {limit.capacity}), which leaves nothing for node "
                f"{required.argmin()}"
            )
