"""Kernels on disk, and without the compiler."""

import json
import math
import os
import subprocess
import sys

import pytest

from aoip_gym.jit import kernel_cache, sources
from aoip_gym.jit.compiling import allocation_free
from aoip_gym.support.disk_cache import DiskCache

# Before each rename into the cache, a process says so and waits for a line.
WORKER = """
import os, sys
from typing import NamedTuple
from aoip_gym.jit.compiling import allocation_free

class Pair(NamedTuple):
    first: int
    second: int
Swapped = NamedTuple("Pair", [("second", int), ("first", int)])

@allocation_free
def first_of(pair):
    return pair.first

def hold(event, arguments):
    if event == "os.rename" and "aoip-kernels" in str(arguments[1]):
        print("ready", flush=True)
        sys.stdin.readline()

sys.addaudithook(hold)
pairs = {"whole": Pair(1, 2), "real": Pair(0.5, 2), "swapped": Swapped(1, 2)}
print([first_of(pairs[name]) for name in sys.argv[1:]], len(first_of.stats.cache_misses))
"""


@pytest.fixture
def start(tmp_path):
    script = tmp_path / "worker.py"
    script.write_text(WORKER)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return lambda *names: subprocess.Popen(
        [sys.executable, script, *names], env=environment, **pipes
    )


def answer(worker):
    return worker.communicate(timeout=120)[0].splitlines()[-1]


@pytest.mark.slow
def test_processes_that_compile_at_once_leave_each_signature_its_own_code(start, tmp_path):
    workers = [start(name) for name in ("whole", "real", "swapped")]
    # All have missed the cache before any has written to it.
    assert [worker.stdout.readline() for worker in workers] == ["ready\n"] * 3
    assert [answer(worker) for worker in workers] == ["[1] 1", "[0.5] 1", "[2] 1"]
    assert answer(start("real", "whole")) == "[0.5, 1] 0"

    files = sorted((tmp_path / "cache").glob("*/*"))
    assert len(files) == 3
    for path in files:
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert answer(start("swapped")) == "[2] 1"


def test_a_kernel_with_zeros_in_its_machine_code_is_compiled_again(tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache, "cache_named", lambda _: DiskCache([tmp_path], 10**6))

    def double(number):
        return 2 * number

    def compilations():
        kernel = allocation_free(double)
        assert kernel(21) == 42
        return len(kernel.stats.cache_misses)

    assert (compilations(), compilations()) == (1, 0)
    (path,) = tmp_path.iterdir()
    content = bytearray(path.read_bytes())
    content[512:1024] = bytes(512)  # It still unpickles.
    path.write_bytes(content)
    assert (compilations(), compilations()) == (1, 0)


def test_code_that_was_imported_before_an_edit_is_not_kept_under_the_new_text(
    tmp_path, monkeypatch
):
    path = tmp_path / "edited.py"
    path.write_text("LIMIT = 2")
    digests = []
    for imported_at in (0, math.inf, math.inf):
        monkeypatch.setattr(sources, "_IMPORTED_AT", imported_at)
        digests.append(sources._read.__wrapped__(path).digest)
    assert digests[0] != digests[1] == digests[2]


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("baselines/rule.py", True),
        ("baselines/savings.py", True),
        ("aoip_gym/model/__init__.py", True),
        ("aoip_gym/model/limits.py", True),
        ("aoip_gym/model/other.py", False),
    ],
)
def test_a_change_in_any_imported_source_gives_a_new_digest(name, counts, tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "_PACKAGE", tmp_path / "aoip_gym")
    monkeypatch.setattr(sources, "_IMPORTED_AT", math.inf)
    texts = {
        "baselines/rule.py": "from aoip_gym.baselines.savings import saving",
        "baselines/savings.py": "from aoip_gym.model import (\n    limits,\n)",
        "aoip_gym/model/__init__.py": "",
        "aoip_gym/model/limits.py": "",
        "aoip_gym/model/other.py": "",
    }
    digests = set()
    for limit in ("1", "2", "2"):
        for path, text in texts.items():
            (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / path).write_text(f"{text}\nLIMIT = {limit if path == name else 0}")
        sources._read.cache_clear()
        digests.add(sources.source_digest.__wrapped__(tmp_path / "baselines/rule.py"))
    assert len(digests) == 1 + counts


FIGURES = """
import gymnasium as gym
from aoip_gym import Network, evaluate, lower_bound
from aoip_gym.agents import load_agent
from aoip_gym.baselines import *

lossy = Network([3, 2], [5, 1], success_probabilities=0.8, on_busy="queue")
options = Network(
    [{1: 0.7, 3: 0.3}, 1], success_probabilities=0.9, burst_lengths=[None, 1.2],
    sample_periods=[1, 2], sample_probabilities=[0.99, 1], min_throughputs=[0, 0.3],
)
figures = [evaluate(BackOff("mixed-4"), "mixed-4").average_aoip]
small = Network([1, 2], success_probabilities=0.9)
figures += [Optimal(small).average_aoip, evaluate(Optimal(small), small, slots=300).average_aoip]
for network in (lossy, options):
    policies = [each(network) for each in (MaxWeight, Whittle, StationaryRandomized)]
    for policy in (*policies, load_agent("pretrained-2", network)):
        result = evaluate(policy, network, slots=300)
        figures.append(result.average_aoip)
    env = gym.make("AoIP-v0", network=network, reward="regret", observation="features")
    env.reset(seed=0, options={"start": "random"})
    steps = [env.step(slot % 3) for slot in range(30)]
    figures += [steps[-1][1], *steps[-1][0].tolist()]
figures += result.node_quantile(0.9).tolist()
index = IndexPolicy("mixed-4", lambda node: node.weight * node.aoiu)
figures.append(evaluate(index, "mixed-4", slots=300).average_aoip)
from aoip_gym import Scheduler
from aoip_gym.baselines import Adaptive
scheduler = Scheduler(Adaptive(small), strict=False)
for slot in range(60):  # Nothing ever arrives.
    figures += scheduler.choose()
    scheduler.advance()
figures += scheduler.down
"""


@pytest.mark.slow
def test_without_the_compiler_everything_gives_the_same():
    done = subprocess.run(
        [sys.executable, "-c", FIGURES + "print([float(each) for each in figures])"],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "RuntimeWarning" not in done.stderr
    exec(FIGURES, compiled := {})
    assert json.loads(done.stdout) == pytest.approx(compiled["figures"], rel=1e-6, abs=1e-6)


LINKING = """
from aoip_gym.jit.compiling import allocation_free, separate

@separate
def halved(number):
    return number // 2

@allocation_free
def quartered(number):
    return halved(halved(number))

print(quartered(12), len(quartered.stats.cache_misses))
"""


@pytest.mark.slow
def test_a_kernel_from_disk_finds_its_separate_function_even_if_that_is_gone(start, tmp_path):
    (tmp_path / "linked.py").write_text(LINKING)
    (tmp_path / "worker.py").write_text("import linked")
    assert [answer(start()), answer(start())] == ["3 1", "3 0"]
    min((tmp_path / "cache").glob("*/*"), key=os.path.getsize).unlink()
    assert answer(start()) == "3 0"
