"""On first use, compiling the policies in a second process while the command solves the nodes.

Numba compiles one function at a time in a process. The two meet only in the cache on disk, so the
command loses nothing if the other process is late or fails.
"""

import contextlib
import subprocess
import sys
from collections.abc import Iterator

import numpy as np

from aoip_gym.agents.storage import load_agent
from aoip_gym.baselines.catalogue import build_usual
from aoip_gym.engine.simulation import CompiledSimulation
from aoip_gym.jit.compile_events import when_compiling
from aoip_gym.jit.threads import has_two_cores
from aoip_gym.network import Network, is_extended


@contextlib.contextmanager
def compiling_ahead(network: Network, with_agent: bool) -> Iterator[None]:
    """Start the other process if the block has to compile the node solver, and end it after."""
    started: list[subprocess.Popen[bytes]] = []

    def start(module: str) -> None:
        if module.startswith("aoip_gym.relaxation.") and not started and has_two_cores():
            call = f"compile_policies({is_extended(network)}, {with_agent})"
            code = f"from {__name__} import compile_policies; {call}"
            line = [sys.executable, "-P", "-c", code]
            with contextlib.suppress(OSError):
                started.append(subprocess.Popen(line, stderr=subprocess.DEVNULL))

    try:
        with when_compiling(start):
            yield
    finally:
        for process in started:
            process.kill()
            process.wait()


def compile_policies(extended: bool, with_agent: bool) -> None:
    """Networks with options share their kernels if both are `extended`, or neither."""
    network = Network([2, 3], min_throughputs=0.01, foresight=not extended)  # It needs no solver.
    policies = list(build_usual(network)[0].values())
    if with_agent:
        policies.insert(0, load_agent("pretrained", network, audition=False))
    for policy in policies:
        CompiledSimulation(policy, network, np.random.default_rng(0)).run(1)
