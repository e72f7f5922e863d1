"""What is known of a real network: its state, and a record of each node beyond that."""

from typing import Any, NamedTuple

import numpy as np

from aoip_gym.jit.bundles import bundle
from aoip_gym.model.blocks import ONE
from aoip_gym.model.parameters import Layout, Model, general_model_of
from aoip_gym.network import Network, fading_nodes
from aoip_gym.network.links import link_of
from aoip_gym.support.arrays import Ints, record_type

TIME_CELLS = 64

# A packet is *born* in the slot of its sample. Pickles hold these fields by name.
RECORD = record_type(
    [
        # For the guards.
        ("rests_until", np.int64),  # The first slot in which it may be tried again.
        ("paused", np.bool_),
        ("misses", np.int64),  # Its losses in a row.
        ("surprisal", np.float64),  # Minus the logarithm of their chance, under the model.
        ("doubts", np.int64),  # How many of them came after the model was ruled out.
        ("landed_at", np.int64),  # The last slot in which a transmission of its ended.
        ("stall", np.float64),  # As `surprisal`, of its services' going on since the last finish.
        ("dry_slots", np.int64),  # Those since its battery last seemed full, gained or was used.
        ("droughts", np.int64),  # How often those ruled the model out.
        # For reports that are late, repeated or lost.
        ("sent_born", np.int64),  # Of the last packet sent, and of the last one lost.
        ("lost_born", np.int64),
        ("finished_at", np.int64),
        ("unfinished", np.int64),  # The most packets that its processor and queue can be holding.
        ("timeouts", np.int64),  # The services that were given up since the last finish.
        ("abandoned_born", np.int64),  # Of the first of those, like the slot in which it began.
        ("abandoned_began", np.int64),
        ("recent_time", np.float64),  # The longest of its services, less as each one follows.
        ("last_time", np.int64),  # Of its last service whose finish came before it was given up.
        ("habitual_time", np.int64),  # The lesser of the last two: one may be a lost report's.
        # For `Scheduler.fitted`.
        ("tries", np.float64),
        ("arrivals", np.float64),
        ("samples_due", np.float64),
        ("samples", np.float64),
        ("chances_to_harvest", np.float64),
        ("harvests", np.float64),
        ("services", np.int64),
        ("times", np.int32, TIME_CELLS),  # Minus the slots that it had, for one that was preempted.
        ("time_counts", np.int32, TIME_CELLS),
    ]
)

SURPRISES = (
    *("overruns", "early_finishes", "losses", "samples", "harvests", "skipped_slots"),
    *("outages", "timeouts", "late_reports", "repeated_reports", "impossible_reports"),
    "droughts",
)


@bundle
class Plant(NamedTuple):
    """A real network, which the kernels follow as their one environment.

    Attributes:
        states: The real state, which can leave the model, as when a service outlasts its time.
        seen: What the policy is shown in its place.
        records: A `RECORD` for each node.
        surprises: One record, with a count for each of `SURPRISES`.
        levels: Of shape (node, level), rising: a fading link's chances, in units of 1 / `ONE`.
    """

    model: Model
    states: Ints
    seen: Ints
    records: Any
    surprises: Any
    levels: Ints


def new_plant(network: Network, seen: Ints, layout: Layout | None = None) -> Plant:
    """A plant that is in the state which the policy sees, and has no history."""
    fading = {node: link_of(network, node).levels for node in fading_nodes(network)}
    most = max(map(len, fading.values()), default=1)
    levels = np.zeros((len(network), most), np.int64)
    for node, own in fading.items():
        levels[node] = np.rint(ONE * np.pad(own, (0, most - len(own)), "edge"))
    return Plant(
        model=general_model_of(network, layout),
        states=seen.copy(),
        seen=seen,
        records=np.zeros(len(network), RECORD),
        surprises=np.zeros(1, record_type([(name, np.int64) for name in SURPRISES])),
        levels=levels,
    )
