"""`aoip solve`."""

from pathlib import Path
from typing import Literal

from aoip_gym.baselines import Optimal, Planner
from aoip_gym.baselines.optimal import TooLargeError
from aoip_gym.cli import output
from aoip_gym.cli.options import NO_NETWORK, Json, NetworkOptions, check_output
from aoip_gym.files.schedules import SUFFIXES, write_schedule
from aoip_gym.network import Network, fields_of, node_label
from aoip_gym.support.checks import real, whole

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
    """Find the best cyclic schedule: exactly if the network is small, else with the planner.

    Args:
        out: Write the schedule to this JSON, CSV or TSV file.
        solver: Insist on one of the two.
        effort: Scales the planner's work.
        seed: Seeds the planner.
        force: Replace the file if it exists.
    """
    network, seed, effort = (
        options.resolve(),
        whole("seed", seed, 0),
        real("effort", effort, 0.01, 1000),
    )
    if out is not None:
        check_output(out, SUFFIXES, force)
    with output.progress_bar() as bar:
        bar.add_task("Searching", total=None)
        found = _solve(network, solver, seed, effort)
    cycle, bounds = found.cycle, output.bounds_of(network)
    notes = {
        "solver": type(found).__name__.lower(),
        "average_aoip": found.average_aoip,
        "proven_optimal": isinstance(found, Optimal) or found.proven_optimal,
    }
    if out is not None:
        write_schedule(out, network, cycle, notes)
    if json:
        output.print_json({**notes, **bounds, "network": fields_of(network), "cycle": cycle})
        return
    gap = found.average_aoip / (bounds["tight_bound"] or 0) - 1
    verdict = "proven optimal"
    if not notes["proven_optimal"]:
        verdict = f"from the planner: not proven optimal, but at most {gap:.3%} above the optimum"
    output.say(output.describe(options.title(), network))
    output.say(f"AWSAoIP {output.figure(found.average_aoip)} (exact), {verdict}")
    output.say(f"lower bound {bounds['lower_bound']:.6g}, tight bound {bounds['tight_bound']:.6g}")
    labels = [
        node_label(network, each) if each < len(network) else "idle"
        for each in cycle[:_MAX_PRINTED]
    ]
    output.say(
        f"cycle of {len(cycle):,} slots: {', '.join(labels)}{', ...' * (len(cycle) > _MAX_PRINTED)}"
    )
    output.say(f"Wrote {out}." if out else "--out FILE saves it as JSON or CSV.")


def _solve(network: Network, solver: str, seed: int, effort: float) -> Optimal | Planner:
    try:
        if solver != "planner":
            return Optimal(network)
    except TooLargeError:
        if solver == "optimal":
            raise
    return Planner(network, seed=seed, effort=effort)
