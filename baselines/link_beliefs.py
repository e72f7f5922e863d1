"""What one link's arrivals and losses say about its chance of arrival, by Bayes' rule.

The link is supposed to rest at one of a few levels, and now and then to draw a new one. Neither the
level nor the pace of the draws is known, so a belief gives a weight to every pair of the two. One
of the levels is *stated*: it is whatever the network says of the link in that slot. If the network
is right, the weight gathers there, and the estimate is the network's own.
"""

from typing import Any

import numpy as np

from aoip_gym.jit.compiling import inlined, subroutine
from aoip_gym.support.arrays import Bools, record_type

_LEVELS = np.array([0.0, 0.015, 0.05, 0.11, 0.2, 0.32, 0.45, 0.58, 0.7, 0.81, 0.9, 0.97])
_STATED = 0  # The place of that level. Its entry in `_LEVELS` is not used.
_PACES = np.array([1 / 15, 1 / 120, 1 / 1000, 1 / 10_000])  # The chances of a draw in a slot.

_FIRST_TRUST = 0.5  # The stated level's weight before anything is seen.
_PACE_DOUBT = 2e-4  # At each outcome, so much weight is spread over all paces: a link may change.
_LEVEL_DOUBT = 0.05  # Of a draw, so much goes evenly to all levels, however rare they have been.
_FIRST_SLOTS = 1000.0  # The first shares count for as much as so many slots of experience.

BELIEF = record_type(
    [
        ("weights", np.float64, (len(_PACES), len(_LEVELS))),  # As of the last outcome.
        ("shares", np.float64, (len(_LEVELS),)),  # Of the time that the link spent at each level.
        ("slots", np.float64),  # The time that the shares stand for.
        ("since", np.float64),  # The slots since the last outcome.
        # The rest sums the above up, so that an estimate needs no loop.
        ("pace", np.float64),
        ("trust", np.float64),  # The stated level's weight.
        ("learnt", np.float64),  # The other levels times their weights.
        ("usual", np.float64),  # The other levels times their shares.
        ("spread", np.float64),  # The level's standard deviation.
    ]
)


def first_beliefs(stated: Bools) -> Any:
    """Beliefs before any outcome, of links for which the network states a chance or does not."""
    beliefs = np.zeros(len(stated), BELIEF)
    trust = np.where(stated, _FIRST_TRUST, 0.0)
    beliefs["shares"] = (1 - trust[:, None]) / (len(_LEVELS) - 1)
    beliefs["shares"][:, _STATED] = trust
    beliefs["weights"] = beliefs["shares"][:, None, :] / len(_PACES)
    beliefs["slots"] = _FIRST_SLOTS
    beliefs["trust"] = trust
    beliefs["learnt"] = beliefs["usual"] = beliefs["shares"] @ _LEVELS
    return beliefs


@inlined
def estimate(belief: Any, stated: float, ahead: float) -> float:
    """The link's expected chance so many slots from now, if the network says `stated` of it."""
    present = belief.trust * stated + belief.learnt
    usual = belief.shares[_STATED] * stated + belief.usual
    kept = 1 / (1 + belief.pace * (belief.since + ahead))
    return usual + kept * (present - usual)


@subroutine
def learn(belief: Any, arrived: bool, stated: float) -> None:
    """Take in the outcome of a transmission that the network gave the chance `stated`."""
    _let_time_pass(belief)

    weights = belief.weights
    total = 0.0
    for level in range(len(_LEVELS)):
        chance = stated if level == _STATED else _LEVELS[level]
        for pace in range(len(_PACES)):
            weights[pace, level] *= chance if arrived else 1 - chance
            total += weights[pace, level]
    for level in range(len(_LEVELS)):
        for pace in range(len(_PACES)):
            weights[pace, level] /= total

    _sum_up(belief, stated)
    belief.since = 0.0


@inlined
def _let_time_pass(belief: Any) -> None:
    """Move weight for the draws that may have come since the last outcome."""
    weights = belief.weights
    for pace in range(len(_PACES)):
        weight = 0.0
        for level in range(len(_LEVELS)):
            weight += weights[pace, level]
        kept = (1 - _PACE_DOUBT) * np.exp(-_PACES[pace] * belief.since)
        drawn = (1 - _PACE_DOUBT - kept) * weight + _PACE_DOUBT / len(_PACES)
        for level in range(len(_LEVELS)):
            share = (1 - _LEVEL_DOUBT) * belief.shares[level] + _LEVEL_DOUBT / len(_LEVELS)
            weights[pace, level] = kept * weights[pace, level] + drawn * share


@inlined
def _sum_up(belief: Any, stated: float) -> None:
    belief.slots += belief.since
    belief.pace = 0.0
    belief.learnt = 0.0
    belief.usual = 0.0
    square = 0.0
    for level in range(len(_LEVELS)):
        weight = 0.0
        for pace in range(len(_PACES)):
            weight += belief.weights[pace, level]
            belief.pace += belief.weights[pace, level] * _PACES[pace]
        belief.shares[level] += (weight - belief.shares[level]) * belief.since / belief.slots
        if level == _STATED:
            belief.trust = weight
            square += weight * stated**2
        else:
            belief.learnt += weight * _LEVELS[level]
            belief.usual += belief.shares[level] * _LEVELS[level]
            square += weight * _LEVELS[level] ** 2
    mean = belief.trust * stated + belief.learnt
    belief.spread = np.sqrt(max(square - mean**2, 0.0))
