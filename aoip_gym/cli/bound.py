"""`aoip bound`."""

from typing import Any, Literal

from aoip_gym.cli import describing, output
from aoip_gym.cli.options import NO_NETWORK, Json, NetworkOptions
from aoip_gym.network import Network, hides_fading, is_on, mean_chances, shares_processors
from aoip_gym.relaxation.bound import lower_bound

_MAX_ROWS = 50


def command(
    *,
    options: NetworkOptions = NO_NETWORK,
    method: Literal["water-filling", "cvxpy"] = "water-filling",
    json: Json = False,
) -> None:
    """Print the paper's lower bound, the tight one, and each node's optimal rate.

    Args:
        method: How to solve the paper's programme.
    """
    network = options.resolve()
    bound = lower_bound(network, method)
    bounds = describing.bounds_of(network) | {"lower_bound": bound.value}
    prices = _prices(network)
    if json:
        output.print_json(
            describing.network_keys(network) | bounds | prices | {"rates": bound.rates}
        )
        return
    output.say(describing.describe(options.title(), network))
    subject = " on the mean penalty" if is_on(network, "penalties") else ""
    for name, words in describing.BOUNDS.items():
        output.say(f"{words}{subject}: {bounds[name]:.8g}")
    if prices:
        output.say(", ".join(f"{name.replace('_', ' ')} {x:.4g}" for name, x in prices.items()))
    describing.print_bound_notes(bounds)
    if hides_fading(network):
        output.say("Both bounds are those of a scheduler that is shown the links' levels.")
    rates = bound.rates[:_MAX_ROWS]
    output.print_columns(
        describing.node_columns(network, _MAX_ROWS)
        | {"success": [f"{chance:g}" for chance in mean_chances(network)[:_MAX_ROWS]]}
        | describing.option_columns(network, _MAX_ROWS)
        | {"rate": [f"{rate:.6g}" for rate in rates]}
        | {"interval": [f"{1 / rate:.6g}" if rate else "never" for rate in rates]}
    )
    if len(network) > _MAX_ROWS:
        output.say(f"--json has the other {len(network) - _MAX_ROWS:,} nodes.")


def _prices(network: Network) -> dict[str, float]:
    """What the tight bound charges for a slot of each. They tell which of the two is scarce."""
    if not shares_processors(network):
        return {}
    tight: Any = lower_bound(network, "tight")
    return {"channel_price": tight.price, "processor_price": tight.processor_price}
