"""Carrying what is known of a plant over to another network, in which nodes may join or leave."""

import numpy as np

from aoip_gym.live.records import Plant
from aoip_gym.model.blocks import block_names
from aoip_gym.network import Network
from aoip_gym.support.checks import InputError


def new_numbers(old: Network, new: Network) -> dict[int, int]:
    """For each node that stays, its number in the new network. Without names they go in order."""
    if len(old) == len(new) and (old.names == new.names or None in (old.names, new.names)):
        return {node: node for node in range(len(old))}
    if old.names is None or new.names is None:
        raise InputError(
            f"the new policy is for {len(new)} nodes, and the last one was for {len(old)}; "
            "give both networks names, so that nodes can join and leave by name"
        )
    if len(set(old.names)) < len(old) or len(set(new.names)) < len(new):
        raise InputError("nodes join and leave by name, so no two may have the same one")
    numbers = {name: node for node, name in enumerate(new.names)}
    staying = {node: numbers[name] for node, name in enumerate(old.names) if name in numbers}
    if not staying:
        raise InputError("the new policy's network has none of the present nodes' names")
    return staying


def carry_over(source: Plant, old: Network, target: Plant, new: Network, slot: int) -> None:
    """Give a new plant the state of the nodes that stay. Those that join begin as at a start."""
    before = dict(zip(block_names(old), source.states[0], strict=True))
    after = dict(zip(block_names(new), target.states[0], strict=True))
    if "next_sample" in after:  # The clocks have run since slot 0.
        after["sample_age"][:] = (slot - np.array(new.sample_phases)) % new.sample_periods
        after["next_sample"][:] = new.sample_periods - after["sample_age"]
        after["aoiu"][:] = after["aoip"][:] = after["sample_age"] + 1  # That sample is news.
    before.setdefault("serving", before["progress"])
    before.setdefault("carried", before.get("on_air", np.zeros(len(old), np.int64)))

    target.surprises[:] = source.surprises
    for was, node in new_numbers(old, new).items():
        target.records[node] = source.records[was]
        kept = before.keys() & after.keys() - {"next_sample"}
        if not _has_same_kind_of_link(old, was, new, node):
            kept.discard("chance")
        if not new.min_throughputs[node]:
            kept.discard("debt")
        if old.battery_sizes[was] is None:
            kept.discard("battery")
        for name in kept:
            after[name][node] = before[name][was]

    if "battery" in after:
        after["battery"][:] = np.minimum(after["battery"], [n or 0 for n in new.battery_sizes])
    if "on_air" in after:
        on_air = after["on_air"]
        on_air[:] = np.minimum(on_air, np.array(new.transmission_times) - 1)
        on_air[np.flatnonzero(on_air)[new.channels :]] = 0
        if "carried" in after:
            after["carried"][on_air == 0] = 0


def _has_same_kind_of_link(old: Network, was: int, new: Network, node: int) -> bool:
    if old.fading[was] or new.fading[node]:
        return (old.fading[was], old.known_fading) == (new.fading[node], new.known_fading)
    return bool(old.burst_lengths[was] and new.burst_lengths[node])
