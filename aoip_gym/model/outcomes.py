"""A slot of one node alone, with every way in which its events can fall."""

from aoip_gym.model.blocks import ONE
from aoip_gym.model.dynamics import (
    arrival_chance,
    ending_chance,
    play,
    sampling_chance,
    settle_sample,
    settle_service,
)
from aoip_gym.model.parameters import Model, Options
from aoip_gym.support.arrays import Ints
from aoip_gym.support.compiling import inlined

OUTCOMES = 8  # Three events, each a bit of the outcome's number.


@inlined
def _chance_of(happens: bool, chance: float) -> float:
    return chance if happens else 1 - chance


@inlined
def play_outcome(
    state: Ints, sends: bool, outcome: int, model: Model, options: Options | None
) -> float:
    """Turn a state of shape (1, block, 1) into one of its outcomes, and return its chance."""
    arrives, ends, samples = outcome & 1 > 0, outcome & 2 > 0, outcome & 4 > 0
    chance = _chance_of(arrives, arrival_chance(state, 0, 0, model, 0) if sends else 0.0)
    if chance == 0:
        return 0.0
    play(state, 0, 0 if sends else 1, arrives, model, options, 0)
    ending = sampling = 0.0
    if options is not None:
        ending = ending_chance(state, 0, 0, options, 0)
        settle_service(state, 0, 0, ends)
        if model.blocks.sample_age:
            sampling = sampling_chance(state, 0, 0, model.blocks, options, 0) / ONE
            settle_sample(state, 0, 0, model.blocks, samples)
    return chance * _chance_of(ends, ending) * _chance_of(samples, sampling)
