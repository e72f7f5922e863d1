"""The base of the rules for random access."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from aoip_gym.access.habits import Habits, choose_now, habits_of
from aoip_gym.access.medium import check_network, new_medium
from aoip_gym.access.runs import HabitSimulation
from aoip_gym.access.tuning import Parameters, Trials
from aoip_gym.access.views import OWN_ENTRIES, agent_names
from aoip_gym.catalogue.scenarios import NetworkLike, load_network
from aoip_gym.catalogue.suite import named_plainly
from aoip_gym.jit.streams import new_stream
from aoip_gym.network import Network
from aoip_gym.network.fields import is_sequence
from aoip_gym.stored.recipes import State, Stored
from aoip_gym.support.checks import InputError, real, whole
from aoip_gym.support.progress import working

_MAX_SLOTS = 10**9
_CHECKS: dict[str, Callable[[str, Any], float]] = {
    "probabilities": lambda name, value: real(name, value, 0, 1),
    "thresholds": lambda name, value: whole(name, value, 0, _MAX_SLOTS),
    "periods": lambda name, value: whole(name, value, 1, _MAX_SLOTS),
    "patience": lambda name, value: whole(name, value, 1, _MAX_SLOTS),
}


class AccessPolicy(Stored):
    """A rule by which each node decides alone. It is internal."""

    _needs_acks = True

    notes: tuple[str, ...] = ()
    """Where the policy falls back to something simpler on this network, in words."""

    def __init__(
        self, network: NetworkLike, tune: Callable[[Trials], Parameters], seed: int, **given: Any
    ) -> None:
        self.network = load_network(named_plainly(network))
        check_network(self.network, type(self).__name__)
        self._stream = np.array([new_stream(np.random.default_rng(whole("seed", seed, 0)))])
        parameters = {
            name: self._per_node(name, values)
            for name, values in given.items()
            if values is not None
        }
        if len(parameters) < len(given):
            with working(f"Tuning {type(self).__name__}"):
                trials = Trials(self.network, parameters)
                parameters = tune(trials) | parameters
            if trials.skipped:
                self.notes = ("is not tuned by trials, since this network is too large or slow",)
        self._habits = habits_of(self.network, **parameters)
        self._parameters = {name: self._per_node(name, each) for name, each in parameters.items()}

    def _per_node(self, name: str, values: Any) -> np.ndarray:
        size = len(self.network)
        entries = list(values) if is_sequence(values) else [values] * size
        if len(entries) != size:
            raise InputError(f"{name} has {len(entries)} entries for {size} nodes")
        checked = np.array([_CHECKS[name](name, each) for each in entries])
        checked.flags.writeable = False
        return checked

    @property
    def probabilities(self) -> np.ndarray:
        """Each node's chance of sending in a slot in which it contends."""
        return self._parameters["probabilities"]

    @property
    def _follows_habits(self) -> bool:
        """False if a user's subclass chooses in its own way, and so must be asked in each slot."""
        kind = type(self)
        return kind.__call__ is AccessPolicy.__call__ and kind.predict is AccessPolicy.predict

    def _evaluation_runs(
        self, network: Network, feedback: str, rng: np.random.Generator
    ) -> HabitSimulation:
        """How `evaluate` plays this rule."""
        return HabitSimulation(self._habits_on(network, feedback), network, feedback, rng)

    def _habits_on(self, network: Network, feedback: str) -> Habits:
        """The habits, if they can play this network under this feedback."""
        name = type(self).__name__
        check_network(network, name)
        if (len(network), network.channels) != (len(self.network), self.network.channels):
            raise InputError(f"this {name} was built for another network, {self.network}")
        if self._needs_acks and feedback == "none":
            raise InputError(f'{name} needs acknowledgements, so it cannot play feedback="none"')
        return self._habits

    def _recipe_arguments(self) -> State:
        return {"network": self.network} | self._parameters

    def _stored_state(self) -> State:
        derived = ("network", "_habits", "_parameters")
        return {name: each for name, each in super()._stored_state().items() if name not in derived}

    def __call__(self, observations: Mapping[str, Any]) -> dict[str, int]:
        """The action of each agent of a `parallel_env`, from that agent's observation."""
        names = agent_names(self.network)
        if not isinstance(observations, Mapping) or not observations.keys() <= set(names):
            raise InputError(self._complaint())
        absent = np.ones(len(OWN_ENTRIES))
        rows = [np.ravel(observations.get(name, absent))[: len(OWN_ENTRIES)] for name in names]
        actions = dict(zip(names, self._choose(rows).tolist(), strict=True))
        return {name: actions[name] for name in observations}

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, None]:
        """The actions for a `parallel_env`'s observations: by agent, or with a row for each node.

        The other arguments are there for Stable-Baselines3's signature, and are ignored.
        """
        if isinstance(observation, Mapping):
            return self(observation), None
        return self._choose(observation), None

    def _choose(self, rows: Any) -> np.ndarray:
        """Each node's choice, from a row for each that begins with the `OWN_ENTRIES`."""
        columns = [OWN_ENTRIES.index("since_ack"), OWN_ENTRIES.index("misses")]
        try:
            counts = np.array(rows, np.float64)[:, columns]
        except (TypeError, ValueError, IndexError):
            raise InputError(self._complaint()) from None
        are_whole = np.isfinite(counts) & (counts == abs(counts.round()))
        if counts.shape != (len(self.network), len(columns)) or not are_whole.all():
            raise InputError(self._complaint())
        medium = new_medium(self.network)
        medium.since_ack[:], medium.misses[:] = counts.T
        choose_now(self._habits, medium, self._stream)
        return medium.choices

    def _complaint(self) -> str:
        return (
            f"{type(self).__name__} is no scheduler: it takes the observations of a parallel_env "
            f"of {len(self.network)} nodes, unscaled, by agent or with a row for each node"
        )
