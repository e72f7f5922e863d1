"""`aoip reproduce`."""

import os
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from aoip_gym.agents.storage import load_agent
from aoip_gym.baselines import BackOff
from aoip_gym.baselines.catalogue import PAPERS_POLICIES, build_policy, summary
from aoip_gym.cli import output
from aoip_gym.cli.options import Json
from aoip_gym.env import AoIPEnv
from aoip_gym.evaluation import evaluate
from aoip_gym.experiments.claims import check_claims
from aoip_gym.files.writing import make_folder, write_csv
from aoip_gym.model.dynamics import AOIP
from aoip_gym.scenarios import load_network
from aoip_gym.support.checks import whole

_SIZES = range(5, 201, 5)


def command(
    *,
    out: Path = Path("reproduction"),
    beyond: bool = False,
    slots: int = 1_000_000,
    json: Json = False,
) -> None:
    """Repeat the paper's simulations, and set its claims beside our results.

    Args:
        out: The folder for the figures and their data. Its earlier ones are replaced.
        beyond: Add the planner and the shipped agent, which takes about ten minutes.
        slots: How many slots to measure, unless a run repeats.
    """
    from aoip_gym.drawing.plots import plot_distributions, plot_sizes

    slots = whole("slots", slots, 1, 10**12)
    make_folder(out)
    sizes = _size_rows([*PAPERS_POLICIES, *(["planner", "pretrained"] if beyond else [])], slots)
    distributions = [*_distribution_rows("back-off"), *_distribution_rows("max-weight")]
    claims = check_claims(sizes)
    tables = {"sizes": sizes, "distributions": distributions, "claims": claims}
    for name, rows in tables.items():
        write_csv(out / f"{name}.csv", rows)
    plot_sizes(out / "sizes.png", sizes)
    plot_distributions(out / "distributions.png", distributions)
    if json:
        output.print_json(tables)
        return
    lines = [(each["paper"], each["ours"], each["verdict"]) for each in claims]
    output.print_table(("the paper", "ours", "verdict"), lines, text_columns=3)
    output.say(f"The figures and their data are in {out}")


def _size_rows(policies: list[str], slots: int) -> list[dict[str, Any]]:
    def row(job: tuple[int, str]) -> dict[str, Any]:
        size, name = job
        network = load_network(f"paper-{size}")
        build: Any = load_agent if name == "pretrained" else build_policy
        result = evaluate(build(name, network), network, slots=slots)
        return {"nodes": size, "policy": name} | summary(result)

    jobs = [(size, name) for size in _SIZES for name in policies]
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, 8))  # The kernels release the GIL.
    try:
        with output.progress_bar() as bar:
            return list(bar.track(pool.map(row, jobs), total=len(jobs), description="Simulating"))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _distribution_rows(name: str) -> list[dict[str, Any]]:
    """The AoIP of the first and last of the nine nodes, over one whole cycle."""
    network = load_network("paper-max-age")
    policy, env = build_policy(name, network), AoIPEnv(network)
    cycle, limits = evaluate(policy, network), BackOff(network).max_aoip or ()
    observation, state, seen = env.reset()[0], None, []
    for _ in range(cycle.warmup + cycle.slots):
        action, state = policy.predict(observation, state)
        observation = env.step(action)[0]
        seen.append(observation.reshape(-1, len(network))[AOIP])
    return [
        {
            "policy": name,
            "node": node,
            "processing_time": network.processing_times[node],
            "aoip": aoip,
            "share": count / cycle.slots,
            "limit": limits[node],
        }
        for node in (0, len(network) - 1)
        for aoip, count in sorted(Counter(int(each[node]) for each in seen[-cycle.slots :]).items())
    ]
