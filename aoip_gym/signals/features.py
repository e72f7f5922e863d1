"""The ``"features"`` observation: blocks of N numbers from -2 to 2.

`docs/features.md` lists the blocks. Saved agents depend on them, so they never change.
"""

from typing import Any, NamedTuple

import numpy as np

from aoip_gym.jit.bundles import bundle
from aoip_gym.jit.compiling import inlined, reshaped
from aoip_gym.model.blocks import BUSY, accepted_age, entry
from aoip_gym.model.parameters import Layout, Model, Options
from aoip_gym.relaxation.results import Relaxation
from aoip_gym.signals.advantages import APPRAISAL_ROWS, GAIN
from aoip_gym.signals.option_features import OPTION_FEATURES, add_debts, write_option_features
from aoip_gym.signals.picks import Bookings, new_bookings
from aoip_gym.signals.scales import CALENDAR_PER_NODE, Scales, squash
from aoip_gym.signals.sharing_features import SHARING_FEATURES, rank_nodes, write_sharing_features
from aoip_gym.signals.shortlist import list_best, node_at
from aoip_gym.support.arrays import Floats, Ints, Singles, aligned_zeros, int32

FEATURE_COUNT = 16
FIRST_SHARING = FEATURE_COUNT + OPTION_FEATURES
FEATURE_COUNTS = (FEATURE_COUNT, FIRST_SHARING, FIRST_SHARING + SHARING_FEATURES)
"""The number of blocks without options, with them, and in an extended model."""

# The blocks that every network has.
_LATENESS = 0
_SLOTS_LATE = 1
_FREE = 2
_GAIN = 3
_GAIN_TO_BEST = 4
_GAIN_TO_BEST_FINELY = 5
COLLISIONS = 6  # What falls due with a node's next turn if it is sent now, and next a slot later.
_PACKET_WAITS = 8
_FIRST_FIXED = 9  # From here on they never vary.

# The rows of `Scratch.rows` after the appraisal.
_AGES = APPRAISAL_ROWS
_OTHERS = APPRAISAL_ROWS + 1
_RANKS = APPRAISAL_ROWS + 2


@bundle
class Scratch(NamedTuple):
    """Room for `appraise` and `write_features`. The first of the `rows` are the appraisal."""

    rows: Floats
    numbers: Ints
    calendar: Floats
    bookings: Bookings


def feature_count(layout: Layout) -> int:
    """How many blocks the features of such networks have."""
    if layout.extended:
        return FIRST_SHARING + SHARING_FEATURES
    return FIRST_SHARING if layout.has_options else FEATURE_COUNT


def scratch_for(size: int, layout: Layout) -> Scratch:
    """Room for a network of this many nodes, in cache lines that no other thread's room shares."""
    rows = aligned_zeros(_RANKS + 1, size + -size % 8, dtype=np.float64)
    numbers = aligned_zeros(size)
    calendar = aligned_zeros(CALENDAR_PER_NODE * size, dtype=np.float64)
    return Scratch(rows, numbers, calendar, new_bookings(size if layout.extended else 0))  # type: ignore[arg-type]


@inlined
def _fill_calendar(scales: Scales, row: int, size: int, ages: Floats, calendar: Floats) -> None:
    """For each coming slot, the delay costs of the nodes due then if each keeps its period."""
    horizon = int(scales.horizon[row])
    for slot in range(horizon):
        calendar[slot] = 0
    for node in range(size):
        period = int(scales.period[row, node])
        cost = scales.delay_cost[row, node]
        due = max(period - int(ages[node]), 0)
        while due < horizon:
            calendar[due] += cost
            due += period


@inlined
def _write_collisions(
    env: int, scales: Scales, row: int, scratch: Scratch, listed: Ints | None, out: Singles
) -> None:
    """Which others fall due with a node's next turn, if it is sent now or in the next slot."""
    count = out.shape[1]
    calendar = scratch.calendar
    ages = scratch.rows[_AGES]
    others = scratch.rows[_OTHERS]
    for delay in range(2):
        for place in range(count):
            slot = int(scales.period[row, node_at(listed, env, place)]) + delay
            others[place] = calendar[slot] if slot < int(scales.horizon[row]) else 0.0
        for place in range(count):
            node = node_at(listed, env, place)
            period = scales.period[row, node]
            counted = (max(period - ages[node], 0.0) == delay) | (period == 1)
            own = scales.delay_cost[row, node] * counted
            out[COLLISIONS + delay, place] = squash(max(others[place] - own, 0.0), 1.0)


@inlined
def _copy_fixed(fixed: Singles, listed: Ints | None, env: int, out: Singles) -> None:
    if listed is None:
        source = reshaped(fixed, (out.size,))
        target = reshaped(out, (out.size,))
        for cell in range(out.size):
            target[cell] = source[cell]
    else:
        for block in range(len(out)):
            for place in range(out.shape[1]):
                out[block, place] = fixed[block, node_at(listed, env, place)]


@inlined
def write_features(
    states: Ints,
    env: int,
    model: Model,
    options: Options | None,
    relaxation: Relaxation,
    scales: Scales,
    row: int,
    scratch: Scratch,
    listed: Ints | None,
    out: Singles,
) -> None:
    """After `appraise`, write one environment's features to `out`, of shape (block, place).

    With `listed`, first draw up the shortlist there, and write only its nodes' features.
    """
    blocks = model.blocks
    count = out.shape[1]
    size = states.shape[2]
    gains = scratch.rows[GAIN][:size]
    ages = scratch.rows[_AGES]
    ranks = scratch.rows[GAIN][:size]
    if options is not None:
        add_debts(states, env, model, relaxation, scales, row, gains)
        if options.extended:
            ranks = scratch.rows[_RANKS][:size]
            bookings = scratch.bookings
            rank_nodes(states, env, model, options, relaxation, scales, row, gains, bookings, ranks)
    list_best(ranks, listed, env)
    best = gains[0]
    unit = scales.unit[row]
    mean_weight = scales.mean_weight[row]
    for node in range(states.shape[2]):
        ages[node] = accepted_age(states, env, node, blocks)
    for node in range(states.shape[2]):
        best = max(best, gains[node])
    for place in range(count):
        node = node_at(listed, env, place)
        late = ages[node] - scales.period[row, node]
        out[_LATENESS, place] = squash(2 * late, scales.period[row, node])
        out[_SLOTS_LATE, place] = min(max(late, -8.0), 8.0) / 4
    for place in range(count):
        node = node_at(listed, env, place)
        out[_FREE, place] = int32(states[env, BUSY, node] == 0)
        out[_PACKET_WAITS, place] = int32(entry(states, env, blocks.waiting, node) > 0)
    for place in range(count):
        gain = gains[node_at(listed, env, place)]
        out[_GAIN, place] = squash(gain, unit)
        out[_GAIN_TO_BEST, place] = squash(gain - best, unit) + 1
        out[_GAIN_TO_BEST_FINELY, place] = squash(gain - best, mean_weight / 4) + 1
    _fill_calendar(scales, row, states.shape[2], ages, scratch.calendar)
    _write_collisions(env, scales, row, scratch, listed, out)
    _copy_fixed(scales.fixed[row], listed, env, out[_FIRST_FIXED:FEATURE_COUNT])
    if options is not None:
        chains: Any = relaxation.chains
        rows = scratch.rows
        first = out[FEATURE_COUNT:]
        last = out[FIRST_SHARING:]
        write_option_features(
            states, env, model, relaxation, chains, options, scales, row, rows, listed, first
        )
        if options.extended:
            write_sharing_features(
                states,
                env,
                model,
                options,
                relaxation,
                scales,
                row,
                gains,
                ranks,
                scratch.bookings,
                listed,
                last,
            )
