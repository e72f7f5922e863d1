"""How the rules fare as a shared server grows."""

import functools
from collections.abc import Iterator

import numpy as np

from aoip_gym.baselines import MaxWeight, RoundRobin, Whittle
from aoip_gym.catalogue.scenarios import load_network
from aoip_gym.engine.simulation import CompiledSimulation
from aoip_gym.experiments.benchmark.timing import Row, race, slower
from aoip_gym.network import Network, fields_of
from aoip_gym.network.fields import NODE_FIELDS

_SLOTS = 200


def copies_of(network: Network, count: int) -> Network:
    """The nodes so many times over, which share so many times the channels and processors."""
    fields = fields_of(network)
    fields.pop("names", None)
    for name in fields.keys() & {*NODE_FIELDS, "processors"}:
        fields[name] *= count
    fields["channels"] = network.channels * count
    return Network(**fields)


def large_servers(rounds: int) -> Iterator[Row]:
    """Ten times the server"""
    for rule in (MaxWeight, Whittle, RoundRobin):
        works = []
        for count in (420, 42):
            network = copies_of(load_network("server-12"), count)
            simulation = CompiledSimulation(rule(network), network, np.random.default_rng(0))
            works.append(functools.partial(simulation.run, _SLOTS))
        larger, smaller = race(rounds, *works)
        what = f"{rule.__name__} on copies of server-12, 504 to 5,040 nodes"
        yield slower(what, larger, smaller, 15, steps=_SLOTS)
