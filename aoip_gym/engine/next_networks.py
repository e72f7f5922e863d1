"""The networks that a batch's environments play in their next episodes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from aoip_gym.engine.arguments import initial_networks, misfit
from aoip_gym.model.generator import NetworkGenerator
from aoip_gym.model.parameters import layout_of
from aoip_gym.network import Network
from aoip_gym.stored.recipes import Part
from aoip_gym.support.checks import InputError


def changes_task(field: str, task: str) -> InputError:
    """The error for an argument that one of the suite's tasks does not take."""
    return InputError(
        f"{field} would change the task {task}, which is fixed; for a network like "
        f'it, make "aoip_gym:AoIP-v0" with network="{task}"'
    )


class NextNetworks(Part):
    """For each environment, the network that was set for it, or the generator that draws one."""

    task: str | None = None
    """The name of the suite's task, if this is one. Every episode then plays its network."""

    def __init__(
        self, count: int, first: Sequence[Network], generator: NetworkGenerator | None
    ) -> None:
        self._count = count
        self._first = list({id(each): each for each in first}.values())
        self._sources: dict[int, Network | NetworkGenerator] = {}
        if generator is not None:
            self._sources = dict.fromkeys(range(count), generator)

    def set(self, given: Any, envs: Sequence[int] | None = None) -> None:
        """From their next resets on, these environments play `given`, or their entries of it.

        It takes what an environment's `network` does. After an error, nothing has changed.
        """
        if self.task:
            raise changes_task("network", self.task)
        if given is None:
            raise InputError("network must be a Network, a name, a path or a generator, not None")
        envs = range(self._count) if envs is None else envs
        found = initial_networks(len(envs), given, {})
        self._check(found if isinstance(found, list) else [found.sample(0)])
        sources: Sequence[Any] = found if isinstance(found, list) else [found]
        self._sources |= {env: sources[place % len(sources)] for place, env in enumerate(envs)}

    def _check(self, networks: list[Network]) -> None:
        """Refuse networks that the spaces and the arrays have no room for."""
        if found := misfit(networks[0], self._first[0]):
            raise InputError(
                f"the new network has {found[0]}, but the environment's spaces are for "
                f"{found[1]}; make another one"
            )
        if layout_of(*self._first, *networks) != layout_of(*self._first):
            raise InputError(
                "the new network has an option that the environment was made without; make it "
                "with a network that has every option which you will use, and then change that"
            )

    def take(self, envs: Sequence[int], rngs: Sequence[np.random.Generator]) -> dict[int, Network]:
        """The networks of those of `envs` that begin their episodes with a new one."""
        networks = {}
        if self._sources:
            for env in envs:
                source = self._sources.get(env)
                if isinstance(source, NetworkGenerator):
                    networks[env] = source.sample(rngs[env])
                elif source is not None:
                    networks[env] = source
                    del self._sources[env]
        return networks
