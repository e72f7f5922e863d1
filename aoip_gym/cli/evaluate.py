"""`aoip evaluate`."""

import math
import threading
import warnings
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from aoip_gym.access.policy import AccessPolicy
from aoip_gym.baselines.catalogue import build_usual
from aoip_gym.cli import output, results
from aoip_gym.cli.compiling_ahead import compiling_ahead
from aoip_gym.cli.describing import bounds_of
from aoip_gym.cli.logs import NO_LOGS, LogOptions, Words
from aoip_gym.cli.options import (
    MANY,
    NO_NETWORK,
    POLICY_NAMES,
    Json,
    NetworkOptions,
    build_policies,
    check_output,
    choose_network,
)
from aoip_gym.evaluation.environments import is_access_rule
from aoip_gym.evaluation.result import Evaluation
from aoip_gym.evaluation.running import evaluate, is_compiled
from aoip_gym.jit.threads import map_on_two_threads
from aoip_gym.network import Network, has_options
from aoip_gym.support.checks import InputError, real, whole
from aoip_gym.support.progress import working

# An agent's slot costs tens of a baseline's, so it stops at this standard error over the average.
# On paper-45 that is just under 0.02. Options make a slot dearer still, and leave policies
# percents apart, so on a network that is not tiny every policy stops at the coarser one.
_AGENTS_PRECISION = 4.5e-5
_COARSE_PRECISION = 2.5e-3
_TINY = 6  # Nodes.
_SLOTS = 1_000_000
_LOGS = Parameter(group="Logs")


def command(
    *,
    options: NetworkOptions = NO_NETWORK,
    policy: Annotated[
        list[str] | None,
        MANY,
        Parameter(help=f"Any of {POLICY_NAMES}. By default, all schedulers that take no search."),
    ] = None,
    agent: Annotated[list[str] | None, MANY] = None,
    schedule: Path | None = None,
    slots: int | None = None,
    seed: int = 0,
    nodes: bool = False,
    quantiles: Annotated[list[float] | None, MANY] = None,
    deadline: Annotated[list[float] | None, MANY] = None,
    plot: Path | None = None,
    latencies: Annotated[Words, _LOGS] = None,
    slot: Annotated[str | None, _LOGS] = None,
    hold_out: Annotated[bool, _LOGS] = False,
    logs: LogOptions = NO_LOGS,
    force: bool = False,
    json: Json = False,
) -> None:
    """Compare policies, agents and schedules with the lower bound.

    Args:
        agent: 'pretrained', run folders or .safetensors files.
        schedule: A JSON, CSV or TSV file with a cycle to replay.
        slots: How many slots to measure, unless the run repeats. By default a million, or more
            if rare events need them. An agent, and on a large network with options any policy,
            stops sooner once its standard error is small.
        seed: Seeds all that is random in the network, the randomized policy and the planner.
        nodes: Also give each node's ages and throughput.
        quantiles: The quantiles of AoIP that --nodes gives; by default 0.5 and 0.99.
        deadline: Give the share of slots with AoIP above this: one value, or one per node.
        plot: Draw the distribution of the ages in this .png, .pdf or .svg file.
        latencies: Also replay these logs of processing times, one per node; --nodes and --plot
            then show the replay. Without a network, one is fitted to the logs.
        slot: A slot's length with its unit, such as 10ms.
        hold_out: Fit the network to the first half of each log, and replay the second half.
        force: Replace the plot if it exists.
    """
    slots = None if slots is None else whole("slots", slots, 1, 10**12)
    tails = results.Tails(
        [real("--quantiles", each, 0, 1) for each in quantiles or (0.5, 0.99)],
        deadline and [real("--deadline", each, 0, math.inf) for each in deadline],
    )
    nodes = nodes or bool(quantiles or deadline)
    if plot is not None:
        check_output(plot, (".png", ".pdf", ".svg"), force, "--plot")
    series: list[Any] = []
    if latencies is not None or slot or hold_out or logs != NO_LOGS:
        from aoip_gym.cli import replaying  # Only now, since the log readers are slow to import.

        options, series = replaying.read_logs(options, latencies, slot, logs, hold_out)
    agents = agent or []
    title, network, policies = choose_network(options, agents, schedule)
    if deadline and len(deadline) not in (1, len(network)):
        raise InputError(f"--deadline has {len(deadline)} entries for {len(network):,} nodes")
    with compiling_ahead(network, with_agent=bool(agents)):
        with working("Preparing the policies"):
            policies |= build_policies(network, policy or [], agents, seed)
        for name, each in policies.items():
            if series and isinstance(each, AccessPolicy):
                raise InputError(f"{name} is no scheduler, so it cannot replay --latencies")
        with working("Finding the bounds"):  # First, since it refuses impossible requirements.
            bounds = bounds_of(network)
        with working("Preparing the baselines"):
            usual, left_out = ({}, {}) if policy else build_usual(network, trusted=not series)
        for name, reason in left_out.items():
            warnings.warn(f"{name} is left out: {reason}", stacklevel=1)
        policies |= usual
        detailed = (nodes or bool(plot)) and not series
        found = _evaluate_all(policies, agents, network, slots, seed, detailed)
    shown = found
    if series:
        shown = replaying.replay_all(policies, network, series, slots, seed)
    if plot is not None:
        from aoip_gym.drawing.ages import plot_ages

        ranked = results.ranked(shown)
        labelled = {results.marked(name, policies[name]): ranked[name] for name in ranked}
        plot_ages(labelled, plot, deadline=deadline)
    if json:
        document = results.document(
            network, bounds, found, tails if nodes and not series else None, policies
        )
        if series:
            replaying.add_to_document(document, shown, tails if nodes else None)
        output.print_json(document | ({"left_out": left_out} if left_out else {}))
        return
    results.print_comparison(title, network, bounds, found, policies)
    if series:
        replaying.print_replays(found, shown, hold_out)
    if nodes:
        for name, result in shown.items():
            heading = results.marked(name, policies[name])
            results.print_nodes(f"{heading}, replayed" if series else heading, result, tails)
    if plot is not None:
        output.say(f"Wrote {plot}.")


def _evaluate_all(
    policies: dict[str, Any],
    agents: list[str],
    network: Network,
    slots: int | None,
    seed: int,
    tails: bool,
) -> dict[str, Evaluation]:
    coarse = has_options(network) and len(network) > _TINY
    enough = _COARSE_PRECISION if coarse else _AGENTS_PRECISION

    def run(name: str) -> Evaluation:
        if threading.current_thread() is caller:
            task.description = f"Evaluating {name}"
        precision = enough if slots is None and (coarse or name in agents) else None
        policy = policies[name]
        by_default = None if is_compiled(policy) or is_access_rule(policy) else _SLOTS
        result = evaluate(
            policy, network, slots=slots or by_default, seed=seed, precision=precision
        )
        if tails:  # Its run is played again now, while the progress names it.
            _ = result.node_peak_aoip
        return result

    caller = threading.current_thread()
    all_compiled = all(map(is_compiled, policies.values()))  # Others may use global generators.
    with working("", len(policies), "done") as task:
        results = map_on_two_threads(run, list(policies), all_compiled)
    return dict(zip(policies, results, strict=True))
