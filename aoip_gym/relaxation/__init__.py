"""Each node alone, paying for channels and processors in place of sharing them.

This gives the tight bound, and the values behind the regret, the features and Whittle's index.
`chain` gets any node's states from the transition, `solving` solves them at given prices, and
`pricing` finds those. `docs/relaxation.md` derives it all.
"""

import contextlib
import functools

from aoip_gym.model.parameters import Layout, layout_of
from aoip_gym.network import Network, as_believed, has_options
from aoip_gym.relaxation.fast_paths import TooMuchWorkError, relax_by_hand
from aoip_gym.relaxation.keeping import kept_on_disk
from aoip_gym.relaxation.pricing import Pricing, Solved
from aoip_gym.relaxation.results import FIGURE_COUNT, NO_TABLES, Relaxation, chains_of

__all__ = ["Relaxation", "Solved", "relax", "solved"]

_MOST_KEPT_CELLS = 1_000_000


def relax(network: Network, layout: Layout | None = None) -> Relaxation:
    """Any network's solutions, for kernels. A link whose fading is hidden has its mean chance."""
    return solved(network, layout).relaxation


def solved(network: Network, layout: Layout | None = None) -> Solved:
    """`relax`, with what was simplified. A result is kept, and a large one until the next."""
    known = _kept(network, layout := layout or layout_of(network))
    if not known:
        if _LARGE and has_options(network):  # First, so that two are never held at once.
            _LARGE.pop().clear()
        known.append(_solve(network, layout))
        chains = known[0].relaxation.chains
        if chains is not None and chains.figures.shape[1] > _MOST_KEPT_CELLS:
            _LARGE.append(known)
    return known[0]


_LARGE: list[list[Solved]] = []


@functools.lru_cache(maxsize=32)
def _kept(network: Network, layout: Layout) -> list[Solved]:
    return []


@kept_on_disk
def _solve(network: Network, layout: Layout) -> Solved:
    if not has_options(network):
        with contextlib.suppress(TooMuchWorkError):
            found = relax_by_hand(network)
            if layout.has_options:  # It is in a batch with networks that have options.
                tables = found.tables or NO_TABLES
                chains = chains_of(len(network), [], FIGURE_COUNT)
                found = found._replace(tables=tables, chains=chains)
            return Solved(found, {})
    return Pricing(as_believed(network), layout).settle()
