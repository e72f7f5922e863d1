"""One of our policies in the user's own loop, fed nothing but events."""

import operator
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from aoip_gym.engine.policy import Policy
from aoip_gym.jit.compiling import entry_point
from aoip_gym.live.carrying import carry_over, new_numbers
from aoip_gym.live.guards import halvings, note_refusal
from aoip_gym.live.observed import fitted_network
from aoip_gym.live.records import RECORD, SURPRISES, Plant, new_plant
from aoip_gym.live.reported import QUIET, keep_starters, new_reports, play_report
from aoip_gym.model.blocks import AOIP, ONE, block_names
from aoip_gym.model.events import ARRIVAL, ENDING, FADING, HARVESTING, SAMPLE
from aoip_gym.model.starts import first_state
from aoip_gym.network import (
    Network,
    fading_nodes,
    has_random_times,
    is_extended,
    listed_nodes,
    random_supplies,
    shows_fading,
)
from aoip_gym.stored import upgrading
from aoip_gym.stored.recipes import State, Stored
from aoip_gym.support.arrays import Ints
from aoip_gym.support.checks import InputError, choice, show, truth, whole

_ARGUMENTS = {ARRIVAL: "delivered", ENDING: "finished", SAMPLE: "sampled", HARVESTING: "harvested"}
_IMPOSSIBLE = {ARRIVAL: "has no transmission that ends now", ENDING: "has nothing in service"}
_SUPPLIES = {"sample_probabilities": SAMPLE, "harvest_probabilities": HARVESTING}
_MAX_SLOTS = 10**7  # In one report.

# For each guard: the surprise that counts it, the field that marks its nodes, and its warning.
_GUARDS = (
    ("outages", "doubts", "{} lost more packets in a row than the model allows, so is tried less"),
    ("timeouts", "timeouts", "{} reported no finish long after it was due, so is taken to be free"),
    ("droughts", "droughts", "{} reported no harvest for too long, so is taken to be charged"),
)


class Scheduler(Stored):
    """Runs a policy without an environment: in each slot, `choose` and then `advance`.

    It keeps the state that the policy needs, and can be pickled. It starts as an environment does,
    with nothing in service and full batteries. Its guards keep a dead node or a lost report from
    stopping the others, and change no choice while the plant follows the model.

    Args:
        policy: A baseline, an agent or an `IndexPolicy`. If its network has random processing
            times, it must have ``foresight=False``.
        sample_ages: If the sensors can miss samples, the age in slots of each one's newest sample.
            By default each took the last one that was due.
        chances: Under known fading, the links' levels in the first slot. By default each is at its
            commonest.
        strict: Whether a report that is impossible raises ValueError. If not, what is late,
            repeated or impossible in it is counted, and the rest is taken.

    Attributes:
        slot: How many slots have passed.
    """

    def __init__(
        self,
        policy: Any,
        *,
        sample_ages: Sequence[int] | None = None,
        chances: Sequence[float] | None = None,
        strict: bool = True,
    ) -> None:
        _check_policy(policy)
        self.strict = truth("strict", strict)
        self.slot = 0
        self._senders: list[int] | None = None
        self._warned: set[str] = set()
        first = _first_state(policy.network, sample_ages)
        self._use(policy, new_plant(policy.network, first[None]))
        if chances is not None:
            self._note_chances(chances)
            self._play(self._reports, 0, 0, True)

    def _use(self, policy: Policy, plant: Plant) -> None:
        """Derive all that a slot needs, and compile now rather than in the first one."""
        network = policy.network
        reports = new_reports(plant, network.channels)
        memory = policy._new_memory(1)
        arguments = plant.seen, policy._private_parameters(), memory, reports.actions
        self._rule = entry_point(policy._rule, *arguments)
        self._rule_arguments = arguments
        self._play = entry_point(play_report, reports, 0, 1, True)
        self._keep_starters = entry_point(keep_starters, plant, reports.actions, 0, True)
        self._policy = policy
        self._plant = plant
        self._reports = reports
        self._memory = memory
        self._blank = reports.events.copy()
        self._events = [row.data for row in reports.events]  # These are quicker to write to.
        self._size = len(network)
        self._may_not_start = is_extended(network)
        self._in_doubt = {_SUPPLIES[field]: field for field in random_supplies(network)}
        self._shown_links = fading_nodes(network) if shows_fading(network) else []
        self._show()

    def _show(self) -> None:
        """Bring what the policy sees, and the senders that stand chosen, up to date."""
        self._set_actions(self._senders or [])
        self._reports.events[:] = self._blank
        self._guarding = self._play(self._reports, self.slot, 0, True) != QUIET

    def _set_actions(self, senders: list[int]) -> None:
        actions = self._reports.actions[0]
        actions[:] = self._size
        actions[: len(senders)] = senders

    @property
    def policy(self) -> Any:
        """The policy that chooses. Assign another at any time, and the ages stay.

        If its network has other nodes, they are matched by name, and take its numbers from then on.
        """
        return self._policy

    @policy.setter
    def policy(self, policy: Any) -> None:
        _check_policy(policy)
        old = self._policy.network
        new = policy.network
        numbers = new_numbers(old, new)
        plant = new_plant(new, first_state(new)[None])
        carry_over(self._plant, old, plant, new, self.slot)
        chosen = self._senders
        self._senders = None
        self._use(policy, plant)
        if chosen is not None:
            staying = [numbers[node] for node in chosen if node in numbers]
            self._senders = self._starters(staying)

    @property
    def aoip(self) -> Ints:
        """Each node's AoIP now, in slots."""
        return self._plant.states[0, AOIP].copy()

    @property
    def surprises(self) -> dict[str, int]:
        """How often reality has left the model.

        ``overruns`` are services that outlasted the longest time, and ``early_finishes`` those that
        beat the shortest. ``losses``, ``samples`` and ``harvests`` count only what the model rules
        out, such as a loss on a perfect link. ``skipped_slots`` passed without `choose`.
        ``outages`` are links that were given up, ``timeouts`` services, and ``droughts`` batteries
        that were taken to be full. ``late_reports``, ``repeated_reports`` and
        ``impossible_reports`` are counted under ``strict=False``.
        """
        return dict(zip(SURPRISES, self._plant.surprises[0].tolist(), strict=True))

    @property
    def down(self) -> list[int]:
        """The nodes that it has given up for now, and only probes."""
        return np.flatnonzero(halvings(self._plant.records.view(np.recarray))).tolist()

    @property
    def paused(self) -> list[int]:
        """The nodes that `pause` has taken out."""
        return np.flatnonzero(self._plant.records["paused"]).tolist()

    def pause(self, node: int | str) -> None:
        """Choose this node, given by number or name, no more. A choice that is made stands."""
        self._plant.records["paused"][self._number_of(node)] = True
        self._show()

    def resume(self, node: int | str) -> None:
        """Serve a node that was paused or down as any other."""
        record = self._plant.records[self._number_of(node)]
        for field in ("paused", "rests_until", "misses", "surprisal", "doubts"):
            record[field] = 0
        record["timeouts"] = min(record["timeouts"], 1)
        self._show()

    def _number_of(self, node: int | str) -> int:
        names = self._policy.network.names
        if not isinstance(node, str):
            return whole("node", node, 0, self._size - 1)
        if names is None:
            raise InputError(f"this network has no names, so give a number, not {show(node)}")
        if names.count(choice("node", node, names)) > 1:
            raise InputError(f"several nodes are called {show(node)}, so give a number")
        return names.index(node)

    def fitted(self) -> Network:
        """The policy's network, with the times and chances that the reports have shown.

        Recent reports count most. What has been observed fewer than 20 times stays as it was, and
        so do the lengths of bursts and the levels of fading. A link needs 20 arrivals, and its
        tries do not count while it is down, so a dead one is not fitted as a weak one.
        """
        try:
            return fitted_network(self._policy.network, self._plant.records)
        except InputError as error:
            raise InputError(
                f"the site, as observed, cannot meet what the network asks ({error}); assign a "
                "policy whose network asks less, which keeps the observations, and fit again"
            ) from None

    def choose(self) -> list[int]:
        """The nodes that must start to transmit in this slot. Asking again gives the same."""
        if self._senders is None:
            actions = self._reports.actions
            self._rule(*self._rule_arguments)
            named = actions.tolist()[0]
            if named[0] < 0:
                self._policy._check_actions(actions)
            if self._may_not_start or self._guarding:
                self._keep_starters(self._plant, actions, self.slot, self._guarding)
                named = actions.tolist()[0]
            if len(named) == 1:
                self._senders = named if named[0] < self._size else []
            else:
                self._senders = [node for node in named if node < self._size]
            if self._guarding:
                self._policy._note_senders(self._memory, self._senders)
        return self._senders.copy()

    def advance(
        self,
        delivered: Iterable[int] = (),
        finished: Iterable[int] = (),
        *,
        sampled: Iterable[int] | None = None,
        harvested: Iterable[int] | None = None,
        chances: Sequence[float] | None = None,
        sent: Iterable[int] | None = None,
        slots: int = 1,
    ) -> None:
        """End the slot. If it is `strict`, an impossible report raises and changes nothing.

        Args:
            delivered: The nodes whose transmission ended in this slot and arrived, even if the
                processor then dropped it. Any other that ended is lost.
            finished: The nodes whose service had its last slot in this one. A service's first
                slot is the one after its packet arrived.
            sampled: All nodes that have a new sample for the next slot. It may be left out unless
                the network has `sample_probabilities`.
            harvested: All nodes whose battery gained a unit. It may be left out unless that is
                left to chance.
            chances: Under known fading, each link's level in the next slot. The nearest of its
                levels is taken, and the entry of a link that does not fade is ignored.
            sent: The nodes that really started, if those are not what `choose` said. To the
                guard of its link, a chosen node that did not start has lost a packet.
            slots: If you have fallen behind, how many slots the report covers. Nothing starts in
                the later ones.
        """
        if type(slots) is not int or slots != 1:
            slots = whole("slots", slots, 1, _MAX_SLOTS)
        self._reports.events[...] = self._blank
        self._note(ARRIVAL, delivered)
        self._note(ENDING, finished)
        if self._in_doubt or sampled is not None or harvested is not None:
            self._note_all(SAMPLE, sampled)
            self._note_all(HARVESTING, harvested)
        if self._shown_links or chances is not None:
            self._note_chances(chances)
        if sent is not None:
            sent = self._note_sent(sent)
        elif self._senders is None:
            self._set_actions([])

        outcome = self._play(self._reports, self.slot, slots, self.strict)
        if outcome >= 0:
            event, node = divmod(outcome, self._size)
            raise self._refusal(_ARGUMENTS[event], node, _IMPOSSIBLE[event])
        refused: list[int] = []
        if sent is not None:
            self._policy._note_senders(self._memory, sent)
            refused = [node for node in self.choose() if node not in sent]
            for node in refused:
                note_refusal(self._plant, node, self.slot)
        if slots > 1 or self._senders is None:
            self._plant.surprises["skipped_slots"] += slots - (self._senders is not None)
        self.slot += slots
        self._senders = None
        if refused:
            self._show()
        self._guarding = outcome != QUIET or bool(refused)
        if self._guarding:
            self._warn_once()

    def _note(self, event: int, nodes: Iterable[int]) -> None:
        happened = self._events[event]
        try:
            for node in nodes:
                if type(node) is int and 0 <= node < self._size:  # `_numbers`, without the call.
                    happened[node] = 1
                else:
                    for number in self._numbers([node]):
                        happened[number] = 1
        except TypeError:
            raise self._no_list(_ARGUMENTS[event], nodes) from None

    def _numbers(self, nodes: Any) -> list[int]:
        """Nodes as Python's integers, or a TypeError."""
        numbers = []
        for node in nodes:
            if type(node) is bool:
                raise TypeError
            if 0 <= operator.index(node) < self._size:
                numbers.append(int(node))
            elif self.strict:
                raise TypeError
            else:
                self._plant.surprises["impossible_reports"] += 1
        return numbers

    def _no_list(self, argument: str, nodes: Any) -> InputError:
        return InputError(
            f"{argument} must list nodes by their numbers, from 0 to {self._size - 1}, "
            f"not {show(nodes)}"
        )

    def _note_all(self, event: int, nodes: Iterable[int] | None) -> None:
        """Note an event that the model supplies if the report is silent and it is sure."""
        if nodes is None:
            if event in self._in_doubt:
                raise InputError(
                    f"this network has {self._in_doubt[event]}, so every report needs "
                    f"{_ARGUMENTS[event]}=, even if that is []"
                )
            return
        happened = self._reports.events[event]
        happened[:] = 0
        self._note(event, nodes)
        if event == HARVESTING:
            for node in happened.nonzero()[0]:
                if self._policy.network.battery_sizes[node] is None:
                    self._object("harvested", node, "has no battery")
                    happened[node] = 0

    def _note_chances(self, chances: Any) -> None:
        if not self._shown_links:
            raise InputError("chances are the levels of known fading, which this network lacks")
        if chances is None:
            if self.strict:
                raise InputError("this network has known fading, so every report needs chances=")
            return
        levels = self._events[FADING]
        try:
            if len(chances) != self._size:
                raise ValueError
            for node in self._shown_links:
                if not 0 <= chances[node] <= 1:
                    raise ValueError
                levels[node] = int(chances[node] * ONE)
        except (TypeError, ValueError, KeyError):
            raise InputError(
                f"chances must have a number from 0 to 1 for each of the {self._size} nodes, "
                f"not {show(chances)}"
            ) from None

    def _note_sent(self, nodes: Iterable[int]) -> list[int]:
        """Put these nodes in the place of the chosen ones, and return those that can start."""
        try:
            named = list(dict.fromkeys(self._numbers(nodes)))
        except TypeError:
            raise self._no_list("sent", nodes) from None
        self.choose()  # A rule that learns must see every slot.
        started = self._starters(named)
        for node in named:
            if node not in started:
                self._object("sent", node, "is on air already, or lacks a channel or the energy")
        return started

    def _starters(self, named: list[int]) -> list[int]:
        """Make those of these nodes that can start the actions, and return them."""
        actions = self._reports.actions
        candidates = np.array([named + [self._size] * actions.shape[1]], np.int64)
        self._keep_starters(self._plant, candidates, self.slot, False)
        actions[:] = candidates[:, : actions.shape[1]]
        return [node for node in actions[0].tolist() if node < self._size]

    def _object(self, argument: str, node: int, reason: str) -> None:
        """Refuse something impossible, or count it."""
        if self.strict:
            raise self._refusal(argument, node, reason)
        self._plant.surprises["impossible_reports"] += 1

    def _refusal(self, argument: str, node: int, reason: str) -> InputError:
        self._set_actions(self._senders or [])  # In case `sent` has replaced them.
        name = listed_nodes(self._policy.network, [node])
        return InputError(f"{argument} names {name}, which {reason} (slot {self.slot:,})")

    def _warn_once(self) -> None:
        records = self._plant.records
        for kind, field, problem in _GUARDS:
            if kind not in self._warned and self._plant.surprises[kind][0]:
                self._warned.add(kind)
                nodes = listed_nodes(self._policy.network, np.flatnonzero(records[field]).tolist())
                warnings.warn(
                    f"slot {self.slot:,}: {problem.format(nodes)}; from here on, watch "
                    f"scheduler.down and scheduler.surprises[{kind!r}]",
                    stacklevel=3,
                )

    def _recipe_arguments(self) -> State:
        return {"policy": self._policy, "strict": self.strict}

    def _stored_state(self) -> State:
        plant = self._plant
        derived = self._built_attributes - {"slot", "_senders", "_warned"}
        own = {name: each for name, each in super()._stored_state().items() if name not in derived}
        return own | {
            "blocks": dict(zip(block_names(self._policy.network), plant.states[0], strict=True)),
            "records": {name: plant.records[name] for name in RECORD.names or ()},
            "surprises": self.surprises,
            "memory": self._memory,
        }

    def _restore_state(self, state: State) -> None:
        plant = self._plant
        blocks = state.pop("blocks")
        plant.states[0] = [blocks[name] for name in block_names(self._policy.network)]
        for name, values in state.pop("records").items():
            plant.records[name] = values
        for name, count in state.pop("surprises").items():
            plant.surprises[name] = count
        self._memory[:] = state.pop("memory")
        vars(self).update(state)
        self._show()

    def _upgrade_pickle(self, attributes: State) -> tuple[State, State]:
        return upgrading.scheduler(attributes)


def _check_policy(policy: Any) -> None:
    if not isinstance(policy, Policy) or type(policy).predict is not Policy.predict:
        raise InputError(
            "Scheduler takes a baseline (but none for random access), an agent or an IndexPolicy, "
            f"not {show(policy)}"
        )
    if policy.network.foresight and has_random_times(policy.network):
        raise InputError(
            "this policy expects to be told when a service of random length is in its last "
            "slot, which no real scheduler knows; build it for a network with foresight=False, "
            "as load_network(network, foresight=False) or aoip fit --foresight false gives"
        )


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
