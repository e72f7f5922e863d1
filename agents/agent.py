"""A trained network as a policy like the baselines: compiled, and free of torch."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from aoip_gym.agents import acting
from aoip_gym.agents.audition import better_rule
from aoip_gym.agents.raw_acting import raw_parameters, raw_rule
from aoip_gym.agents.weights import Weights
from aoip_gym.baselines.max_weight import MaxWeight
from aoip_gym.catalogue.scenarios import NetworkLike
from aoip_gym.engine.policy import Policy
from aoip_gym.jit.rules import BoundRule
from aoip_gym.model.blocks import ONE, block_names
from aoip_gym.model.parameters import layout_of, model_of
from aoip_gym.network import Network, has_options, is_on, with_dropping
from aoip_gym.network.fields import EVERY_OPTION
from aoip_gym.relaxation import relax
from aoip_gym.signals.features import feature_count
from aoip_gym.signals.scales import scales_of
from aoip_gym.stored import upgrading
from aoip_gym.stored.recipes import State
from aoip_gym.support.arrays import Ints
from aoip_gym.support.checks import InputError, truth


class Agent(Policy):
    """A trained agent for one network, as `load_agent` returns it.

    It takes the default observation and picks the best-scored action. Unless it is model-free, it
    first derives the features.
    """

    _sees_debts = True
    _supports = EVERY_OPTION
    _stored_attributes = ("_stand_in", "notes")
    _stand_in: Policy | None = None
    _creditor: Policy | None = None  # It acts while a debt is high.

    hand_over: str | None = None
    """The rule that acts in its place, always or at times. None if the weights alone act."""

    def __init__(self, weights: Weights, network: NetworkLike, audition: bool = True) -> None:
        super().__init__(network)
        if not truth("audition", audition):
            weights = weights.unaided()
        self._act_by(weights.for_features(feature_count(layout_of(self.network))))
        if not (weights.auditions and has_options(self.network)):
            return
        if found := better_rule(self, self._weights):
            rule, note = found
            self._give_way_to(rule)
            self.notes = (note, *rule.notes)
            warnings.warn(f"on this network the agent {note}", stacklevel=4)

    @property
    def model_free(self) -> bool:
        """Whether it acts on the raw observation alone, with nothing solved."""
        return self._weights.model_free

    def _recipe_arguments(self) -> State:
        """Only the weights that act here. What an audition found is in the state."""
        weights = dataclasses.replace(self._weights, simpler=None, auditions=False)
        return {"weights": weights, "network": self.network}

    def _restore_state(self, state: State) -> None:
        super()._restore_state(state)
        if self._stand_in:
            self._give_way_to(self._stand_in)

    def _upgrade_pickle(self, attributes: State) -> tuple[State, State]:
        arguments, state = upgrading.policy(attributes)
        return arguments | {"weights": Weights(**upgrading.weights(attributes))}, state

    def _give_way_to(self, rule: Policy) -> None:
        self._stand_in = rule
        self._rule = rule._rule
        self._parameters = rule._parameters
        self._memory_size = rule._memory_size
        self.hand_over = "Max-Weight" if isinstance(rule, MaxWeight) else type(rule).__name__

    def _act_by(self, weights: Weights) -> None:
        seen = self.network
        _check_fit(weights, seen)
        self._weights = weights
        if weights.model_free:
            self._rule = raw_rule
            self._parameters = raw_parameters(weights, seen)
            return
        if not has_options(seen) and not relax(seen).by_hand[0]:
            seen = with_dropping(seen)
            self.notes = (
                "treats the processors as dropping ones, since the nodes are too large to solve",
            )
        self._seen = seen
        relaxation = relax(seen)
        self._rule = acting.rule
        self._parameters = acting.AgentParameters(
            model_of(seen),
            relaxation,
            scales_of(seen, relaxation),
            acting.layers_of(weights, seen),
            acting.workspace_for(weights, seen),
        )
        if weights.debt_limit and is_on(seen, "min_throughputs"):
            self._rule = acting.rule_with_hand_over
            self._creditor = MaxWeight(seen)
            self.hand_over = "Max-Weight when behind"
            self.notes = (
                f"lets Max-Weight act while a node is over {weights.debt_limit} packets behind",
            )

    def _new_memory(self, count: int, rng: np.random.Generator | None = None) -> Ints:
        if self._stand_in:
            return self._stand_in._new_memory(count, rng)
        return super()._new_memory(count, rng)

    def _note_senders(self, memory: Ints, senders: Sequence[int]) -> None:
        if self._stand_in:
            self._stand_in._note_senders(memory, senders)

    def _private_parameters(self) -> Any:
        if self._stand_in:
            return self._stand_in._private_parameters()
        if self.model_free:
            return raw_parameters(self._weights, self.network)
        own = self._parameters._replace(workspace=acting.workspace_for(self._weights, self._seen))
        if self._creditor is None:
            return own
        return acting.DebtHandOver(
            BoundRule(acting.rule, own),
            BoundRule(self._creditor._rule, self._creditor._private_parameters()),
            own.model.blocks.debt,
            self._weights.debt_limit * ONE,
        )


def _check_fit(weights: Weights, network: Network) -> None:
    if weights.architecture not in ("mlp", "raw"):
        return
    kind = "was trained model-free" if weights.model_free else "is an MLP"
    if weights.channels != network.channels:
        raise InputError(
            f"this agent {kind} for channels={weights.channels}, and the network has "
            f"{network.channels}"
        )
    if weights.places != min(weights.shortlist or len(network), len(network)):
        raise InputError(
            f"this agent {kind} for {weights.places} nodes, and the network has {len(network)}"
        )
    if weights.model_free and weights.observed != block_names(network):
        raise InputError(
            f"this agent {kind} on the blocks {', '.join(weights.observed)}, and the network's "
            f"observation has {', '.join(block_names(network))}"
        )
