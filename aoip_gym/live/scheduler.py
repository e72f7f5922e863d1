"""One of our policies in the user's own loop, fed nothing but events."""

import operator
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from aoip_gym.engine.policy import Policy
from aoip_gym.jit.compiling import entry_point
from aoip_gym.live.reported import KEPT, NO_FAULT, SURPRISES, new_mirror, play_report
from aoip_gym.model.blocks import AOIP, ONE, block_names
from aoip_gym.model.events import ARRIVAL, ENDING, HARVESTING, OPEN, SAMPLE
from aoip_gym.model.starts import first_state
from aoip_gym.network import (
    Network,
    has_random_times,
    is_extended,
    listed_nodes,
    random_supplies,
)
from aoip_gym.stored import upgrading
from aoip_gym.stored.recipes import State, Stored
from aoip_gym.support.arrays import Ints
from aoip_gym.support.checks import InputError, show, whole

_ARGUMENTS = {ARRIVAL: "delivered", ENDING: "finished", SAMPLE: "sampled", HARVESTING: "harvested"}
_IMPOSSIBLE = {ARRIVAL: "has no transmission that ends now", ENDING: "has nothing in service"}
_SUPPLIES = {"sample_probabilities": SAMPLE, "harvest_probabilities": HARVESTING}
_MAX_SLOTS = 10**7  # In one report.


class Scheduler(Stored):
    """Runs a policy without an environment: in each slot, `choose` and then `advance`.

    It keeps the state that the policy needs, and can be pickled. It starts as an environment does,
    with nothing in service and full batteries.

    Args:
        policy: A baseline, an agent or an `IndexPolicy`. If its network has random processing
            times, it must have ``foresight=False``.
        sample_ages: If the sensors can miss samples, the age in slots of each one's newest sample.
            By default each took the last one that was due.

    Attributes:
        slot: How many slots have passed.
    """

    def __init__(self, policy: Any, *, sample_ages: Sequence[int] | None = None) -> None:
        if not isinstance(policy, Policy) or type(policy).predict is not Policy.predict:
            raise InputError(
                f"Scheduler takes a baseline, an agent or an IndexPolicy, not {show(policy)}"
            )
        network = policy.network
        if network.foresight and has_random_times(network):
            raise InputError(
                "this policy expects to be told when a service of random length is in its last "
                "slot, which no real scheduler knows; build it for a network with foresight=False, "
                "as load_network(network, foresight=False) or aoip fit --foresight false gives"
            )
        self.policy = policy
        self.slot = 0
        self._skipped = 0
        self._mirror = new_mirror(network, _first_state(network, sample_ages))
        self._memory = policy._new_memory(1)
        self._actions = self._mirror.actions.copy()
        self._senders: list[int] | None = None
        self._prepare()

    def _prepare(self) -> None:
        """Derive all that a pickle leaves out, and compile now rather than in the first slot."""
        policy, mirror = self.policy, self._mirror
        network, rule = policy.network, policy._rule
        arguments = mirror.seen, policy._private_parameters(), self._memory, self._actions
        self._rule = entry_point(rule, *arguments)
        self._rule_arguments = arguments
        self._play = entry_point(play_report, mirror, 1, True)
        self._blank = np.zeros_like(mirror.report)
        self._blank[[SAMPLE, HARVESTING]] = OPEN
        self._size = len(network)
        self._may_not_start = is_extended(network)
        self._in_doubt = {_SUPPLIES[field]: field for field in random_supplies(network)}

    def _stored_state(self) -> State:
        return {
            "slot": self.slot,
            "blocks": dict(zip(self.policy._blocks, self._mirror.states[KEPT], strict=True)),
            "surprises": self.surprises,
            "memory": self._memory,
            "actions": self._actions,
            "senders": self._senders,
        }

    def _restore_state(self, state: State) -> None:
        mirror = self._mirror
        self.slot = state["slot"]
        mirror.states[KEPT] = [state["blocks"][name] for name in self.policy._blocks]
        mirror.surprises[KEPT] = [state["surprises"][name] for name in SURPRISES]
        self._skipped = state["surprises"]["skipped_slots"]
        self._memory[:] = state["memory"]
        self._actions[:] = state["actions"]
        self._senders = state["senders"]
        mirror.report[:] = self._blank
        self._play(mirror, 0, True)

    def _upgrade_pickle(self, attributes: State) -> tuple[State, State]:
        return upgrading.scheduler(attributes)

    @property
    def aoip(self) -> Ints:
        """Each node's AoIP now, in slots."""
        return self._mirror.states[KEPT, AOIP].copy()

    @property
    def surprises(self) -> dict[str, int]:
        """How often reality has left the model.

        ``overruns`` are services that outlasted the longest time, and ``early_finishes`` those that
        beat the shortest. ``losses``, ``samples`` and ``harvests`` count only what the model rules
        out, such as a loss on a perfect link. ``skipped_slots`` passed without `choose`.
        """
        counts = zip(SURPRISES, self._mirror.surprises[KEPT].tolist(), strict=True)
        return dict(counts, skipped_slots=self._skipped)

    def choose(self) -> list[int]:
        """The nodes that must start to transmit in this slot. Asking again gives the same."""
        if self._senders is None:
            self._rule(*self._rule_arguments)
            named = self._actions.tolist()[0]
            if named[0] < 0:
                self.policy._check_actions(self._actions)
            if self._may_not_start:  # A trial tells which of them find a channel and the energy.
                self._mirror.report[:], self._mirror.actions[:] = self._blank, self._actions
                self._play(self._mirror, 1, False)
                named = self._mirror.traffic.sent[0].tolist()
            self._senders = [node for node in named if node < self._size]
        return self._senders.copy()

    def advance(
        self,
        delivered: Iterable[int] = (),
        finished: Iterable[int] = (),
        *,
        sampled: Iterable[int] | None = None,
        harvested: Iterable[int] | None = None,
        slots: int = 1,
    ) -> None:
        """End the slot. A report that is impossible raises ValueError and changes nothing.

        Args:
            delivered: The nodes whose transmission ended in this slot and arrived, even if the
                processor then dropped it. Any other that ended is lost.
            finished: The nodes whose service had its last slot in this one. A service's first
                slot is the one after its packet arrived.
            sampled: All nodes that have a new sample for the next slot. It may be left out unless
                the network has `sample_probabilities`.
            harvested: All nodes whose battery gained a unit. It may be left out unless that is
                left to chance.
            slots: If you have fallen behind, how many slots the report covers. Nothing starts in
                the later ones.
        """
        mirror = self._mirror
        skipped = self._senders is None
        if type(slots) is not int or slots != 1:
            slots = whole("slots", slots, 1, _MAX_SLOTS)
        mirror.report[:] = self._blank
        self._note(ARRIVAL, delivered)
        self._note(ENDING, finished)
        if self._in_doubt or sampled is not None or harvested is not None:
            self._note_all(SAMPLE, sampled)
            self._note_all(HARVESTING, harvested)
        mirror.actions[:] = self._size if skipped else self._actions
        if (fault := self._play(mirror, slots, True)) != NO_FAULT:
            event, node = divmod(fault, self._size)
            raise self._refusal(event, node, _IMPOSSIBLE[event])
        self.slot += slots
        self._skipped += slots - 1 + skipped
        self._senders = None

    def _note(self, event: int, nodes: Iterable[int]) -> None:
        report, size = self._mirror.report, self._size
        try:
            for node in nodes:
                if type(node) is bool or not 0 <= operator.index(node) < size:
                    raise TypeError
                report[event, node] = 1
        except TypeError:
            raise InputError(
                f"{_ARGUMENTS[event]} must list nodes by their numbers, from 0 to {size - 1}, "
                f"not {show(nodes)}"
            ) from None

    def _note_all(self, event: int, nodes: Iterable[int] | None) -> None:
        """Note an event that the model supplies if the report is silent and it is sure."""
        if nodes is None:
            if event in self._in_doubt:
                raise InputError(
                    f"this network has {self._in_doubt[event]}, so every report needs "
                    f"{_ARGUMENTS[event]}=, even if that is []"
                )
            return
        self._mirror.report[event] = 0
        self._note(event, nodes)
        if event == HARVESTING:
            for node in self._mirror.report[event].nonzero()[0]:
                if self.policy.network.battery_sizes[node] is None:
                    raise self._refusal(event, node, "has no battery")

    def _refusal(self, event: int, node: int, reason: str) -> InputError:
        name = listed_nodes(self.policy.network, [node])
        return InputError(f"{_ARGUMENTS[event]} names {name}, which {reason} (slot {self.slot:,})")


def _first_state(network: Network, sample_ages: Any) -> Ints:
    first = first_state(network)
    names = block_names(network)
    if sample_ages is not None:
        ages = [whole("sample_ages", age, 0, ONE) for age in np.ravel(sample_ages).tolist()]
        if len(ages) != len(network):
            raise InputError(f"sample_ages has {len(ages)} entries for {len(network)} nodes")
        if "sample_age" in names:
            first[names.index("sample_age")] = ages
        elif any(ages):
            raise InputError("sample_ages must be 0, since this network's sensors sample at will")
    return first
