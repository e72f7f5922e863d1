"""`aoip solve`."""

from pathlib import Path
from typing import Any, Literal

from aoip_gym.baselines import Optimal, Planner
from aoip_gym.baselines.optimal import TooLargeError
from aoip_gym.cli import output
from aoip_gym.cli.describing import BOUNDS, bounds_of, describe, network_keys, print_bound_notes
from aoip_gym.cli.options import NO_NETWORK, Json, NetworkOptions, check_output
from aoip_gym.files.schedules import SUFFIXES, write_schedule
from aoip_gym.network import Network, has_options, is_on, is_random, node_label
from aoip_gym.support.checks import InputError, real, whole

_NO_CYCLE = "this network is random, so its best policy is a table of states and no cycle"
_MAX_PRINTED = 64


def command(
    *,
    options: NetworkOptions = NO_NETWORK,
    out: Path | None = None,
    solver: Literal["auto", "optimal", "planner"] = "auto",
    effort: float = 1.0,
    seed: int = 0,
    force: bool = False,
    json: Json = False,
) -> None:
    """Find the best policy: exactly if the network is small, else a cycle from the planner.

    Args:
        out: Write the schedule to this JSON, CSV or TSV file.
        solver: Insist on one of the two.
        effort: Scales the planner's work.
        seed: Seeds the planner.
        force: Replace the file if it exists.
    """
    network = options.resolve()
    seed = whole("seed", seed, 0)
    effort = real("effort", effort, 0.01, 1000)
    if out is not None:
        if is_random(network):
            raise InputError(f"--out has no schedule to write: {_NO_CYCLE}")
        check_output(out, SUFFIXES, force)
    found = _solve(network, solver, seed, effort)
    cycle = found.cycle
    bounds = bounds_of(network)
    penalised = is_on(network, "penalties")
    cost = found.average_penalty if isinstance(found, Optimal) else found.average_aoip
    notes = {
        "solver": type(found).__name__.lower(),
        "average_aoip": found.average_aoip,
        **({"average_penalty": cost} if penalised else {}),
        "proven_optimal": isinstance(found, Optimal) or found.proven_optimal,
    }
    if out is not None and cycle is not None:
        write_schedule(out, network, cycle, notes)
    if json:
        output.print_json({**notes, **bounds, **network_keys(network), "cycle": cycle})
        return
    verdict = "proven optimal"
    if not notes["proven_optimal"]:
        gap = cost / max(bounds[name] for name in BOUNDS) - 1
        verdict = f"from the planner: not proven optimal, but at most {gap:.3%} above the optimum"
    output.say(describe(options.title(), network))
    subject = "Mean penalty" if penalised else "AWSAoIP"
    output.say(f"{subject} {output.figure(cost)} (exact), {verdict}")
    output.say(", ".join(f"{words} {bounds[name]:.6g}" for name, words in BOUNDS.items()))
    print_bound_notes(bounds)
    if cycle is None:
        output.say(f"{_NO_CYCLE.capitalize()}. `aoip evaluate --policy optimal` runs it.")
        return
    labels = [_label(network, action) for action in cycle[:_MAX_PRINTED]]
    if len(cycle) > _MAX_PRINTED:
        labels.append("...")
    output.say(f"cycle of {len(cycle):,} slots: {', '.join(labels)}")
    output.say(f"Wrote {out}." if out else "--out FILE saves it as JSON or CSV.")


def _label(network: Network, action: Any) -> str:
    """The nodes that an action names, joined by a plus."""
    nodes = dict.fromkeys(action if isinstance(action, list) else [action])
    return "+".join(node_label(network, each) for each in nodes if each < len(network)) or "idle"


def _solve(network: Network, solver: str, seed: int, effort: float) -> Optimal | Planner:
    try:
        if solver != "planner":
            return Optimal(network)
    except TooLargeError:
        if solver == "optimal" or is_random(network) or has_options(network):
            raise
    return Planner(network, seed=seed, effort=effort)
