"""`aoip bound`."""

from typing import Literal

from aoip_gym.bound import lower_bound
from aoip_gym.cli import output
from aoip_gym.cli.options import NO_NETWORK, Json, NetworkOptions
from aoip_gym.network import fields_of, node_label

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
    bounds = output.bounds_of(network) | {"lower_bound": bound.value}
    if json:
        output.print_json({"network": fields_of(network), **bounds, "rates": bound.rates})
        return
    output.say(output.describe(options.title(), network))
    for name, value in bounds.items():
        shown = "too large to compute" if value is None else f"{value:.8g}"
        output.say(f"{name.replace('_', ' ')}: {shown}")
    rows = [
        (
            node_label(network, node),
            str(network.processing_times[node]),
            f"{network.weights[node]:g}",
            f"{network.success_probabilities[node]:g}",
            f"{rate:.6g}",
            f"{1 / rate:.6g}",
        )
        for node, rate in enumerate(bound.rates[:_MAX_ROWS])
    ]
    output.print_table(("node", "D", "weight", "success", "rate", "interval"), rows)
    if len(network) > _MAX_ROWS:
        output.say(f"--json has the other {len(network) - _MAX_ROWS:,} nodes.")
