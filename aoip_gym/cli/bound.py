"""`aoip bound`."""

from typing import Literal

from aoip_gym.bound import lower_bound
from aoip_gym.cli import output
from aoip_gym.cli.describing import (
    BOUNDS,
    bound_notes,
    bounds_of,
    describe,
    node_columns,
    option_columns,
)
from aoip_gym.cli.options import NO_NETWORK, Json, NetworkOptions
from aoip_gym.network import fields_of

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
    bounds = bounds_of(network) | {"lower_bound": bound.value}
    if json:
        output.print_json({"network": fields_of(network), **bounds, "rates": bound.rates})
        return
    output.say(describe(options.title(), network))
    known = [f"{name.replace('_', ' ')}: {bounds[name]:.8g}" for name in BOUNDS if bounds[name]]
    for line in [*known, *bound_notes(bounds)]:
        output.say(line)
    rates = bound.rates[:_MAX_ROWS]
    output.print_columns(
        node_columns(network, _MAX_ROWS)
        | {"success": [f"{chance:g}" for chance in network.success_probabilities[:_MAX_ROWS]]}
        | option_columns(network, _MAX_ROWS)
        | {"rate": [f"{rate:.6g}" for rate in rates]}
        | {"interval": [f"{1 / rate:.6g}" for rate in rates]}
    )
    if len(network) > _MAX_ROWS:
        output.say(f"--json has the other {len(network) - _MAX_ROWS:,} nodes.")
