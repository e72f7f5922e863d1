"""The paper's simulations, its figures, and the table of its claims."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from aoip_gym.agents.storage import load_agent
from aoip_gym.baselines import BackOff
from aoip_gym.baselines.catalogue import PAPERS_POLICIES, build_policy, summary
from aoip_gym.catalogue.scenarios import load_network
from aoip_gym.engine.policy import Policy
from aoip_gym.envs.single import AoIPEnv
from aoip_gym.evaluation.running import evaluate
from aoip_gym.experiments.claims import check_claims
from aoip_gym.files.writing import make_folder, write_csv
from aoip_gym.model.blocks import AOIP
from aoip_gym.support.checks import whole
from aoip_gym.support.cores import usable_cores
from aoip_gym.support.progress import advance_by, unheard, working
from aoip_gym.support.rows import Rows

_SIZES = range(5, 201, 5)


def reproduce(out: Path, beyond: bool, slots: int) -> dict[str, Rows]:
    """Write the figures and their tables to a folder, and return the tables by name."""
    from aoip_gym.drawing.plots import plot_distributions, plot_sizes

    slots = whole("slots", slots, 1, 10**12)
    make_folder(out)
    policies = list(PAPERS_POLICIES)
    if beyond:
        policies += ["planner", "pretrained"]
    jobs = [(size, name) for size in _SIZES for name in policies]
    with working("Simulating", len(jobs)):
        sizes = _size_rows(jobs, slots)
        distributions = [*_distribution_rows("back-off"), *_distribution_rows("max-weight")]
        tables = {"sizes": sizes, "distributions": distributions, "claims": check_claims(sizes)}
    for name, rows in tables.items():
        write_csv(out / f"{name}.csv", rows)
    plot_sizes(out / "sizes.png", sizes)
    plot_distributions(out / "distributions.png", distributions)
    return tables


def _size_rows(jobs: list[tuple[int, str]], slots: int) -> Rows:
    def row(size: int, name: str) -> dict[str, Any]:
        network = load_network(f"paper-{size}")
        with unheard():
            if name == "pretrained":
                policy: Policy = load_agent(name, network)
            else:
                policy = build_policy(name, network)
            result = evaluate(policy, network, slots=slots)
        return {"nodes": size, "policy": name} | summary(result)

    pool = ThreadPoolExecutor(min(usable_cores(), 8))  # The kernels release the GIL.
    try:
        rows = []
        for each in pool.map(row, *zip(*jobs, strict=True)):
            rows.append(each)
            advance_by(1)
        return rows
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _distribution_rows(name: str) -> Rows:
    """The AoIP of the first and last of the nine nodes, over one whole cycle."""
    network = load_network("paper-max-age")
    policy = build_policy(name, network)
    env = AoIPEnv(network)
    cycle = evaluate(policy, network)
    limits = BackOff(network).max_aoip or ()
    observation = env.reset()[0]
    state = None
    seen = []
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
