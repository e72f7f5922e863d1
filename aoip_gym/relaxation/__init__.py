"""Each node alone, paying a price per transmission in place of sharing the channel.

This gives the tight bound, the regret reward, the Whittle index and the features' advantages.
`chain` gets any node's states from the transition, `solving` solves them at a price, and `pricing`
finds the price. `docs/relaxation.md` derives it all.
"""

import contextlib
import functools

from aoip_gym.model.parameters import Form, form_of
from aoip_gym.network import Network, has_options, is_lossy, papers_model
from aoip_gym.relaxation.fast_paths import relax_by_hand
from aoip_gym.relaxation.pricing import CLOSED_FORM, EXACT, WORKING, Pricing, no_chains
from aoip_gym.relaxation.results import Relaxation, TooMuchWorkError

__all__ = ["Relaxation", "TooMuchWorkError", "relax", "relax_exactly"]


def relax(network: Network, form: Form | None = None) -> Relaxation:
    """The working model of any network, for kernels. Nodes that are too large are simplified."""
    return _relax(network, form or form_of(network))


@functools.lru_cache(maxsize=32)
def _relax(network: Network, form: Form) -> Relaxation:
    if has_options(network):
        return Pricing(network, form, WORKING).settle()
    with contextlib.suppress(TooMuchWorkError):
        chains = no_chains(len(network)) if form.options else None
        return relax_by_hand(network)._replace(chains=chains)
    return Pricing(network, form, CLOSED_FORM).settle()


@functools.lru_cache(maxsize=8)
def relax_exactly(network: Network) -> Relaxation:
    """The solutions behind the tight bound, or `TooMuchWorkError`."""
    if has_options(network):
        return Pricing(network, form_of(network), EXACT).settle()
    # A node that is alone on a reliable channel has no use for a queue or for preemption.
    return relax_by_hand(network if is_lossy(network) else papers_model(network))
