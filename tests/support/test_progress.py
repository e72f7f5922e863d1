"""Long work reports its progress, and that is shown where it belongs."""

import contextlib
import io
import sys
from types import SimpleNamespace

import numba
import pytest

from aoip_gym import Network, evaluate, lower_bound
from aoip_gym.agents import load_agent
from aoip_gym.baselines import MaxWeight, Optimal, Planner, Whittle
from aoip_gym.experiments import compare
from aoip_gym.support import progress
from aoip_gym.support.progress import advance_by, listening, working


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def clock(monkeypatch):
    """A clock that moves only when a test sets its `now`."""
    clock = SimpleNamespace(now=1000.0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


@pytest.fixture
def heard(monkeypatch):
    """Every report, however soon it comes, as the most that each task has done."""
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_CALLS", 0)
    reports = {}

    def listen(task):
        for each in task.chain:
            reports[each.description] = max(reports.get(each.description, 0), each.done)

    with listening(listen):
        yield reports


def work(clock, seconds):
    with working("All", 2, "parts"), working("Part", seconds):
        for _ in range(seconds):
            clock.now += 1
            advance_by(1)


def test_a_log_gets_ever_fewer_lines_with_an_estimate(clock, capsys):
    with progress.of_a_command():
        work(clock, 200)
    lines = capsys.readouterr().err.splitlines()
    assert [line.split()[6] for line in lines] == ["2%,", "5%,", "10%,", "20%,", "40%,", "70%,"]
    assert lines[-1] == "All: 0 of 2 parts; Part: 70%, about 60 s left"


def test_an_estimate_leaves_out_a_compilation_midway(clock):
    with progress.of_a_command(), working("Part", 100) as task:
        advance_by(1)
        with numba.core.event.trigger_event("numba:compile"):
            clock.now += 30
        for _ in range(2):
            clock.now += 1
            advance_by(1)
        assert task.status == "3%, about 97 s left"


def test_python_shows_long_work_only_on_a_terminal(clock, monkeypatch):
    for stream, seconds, shows in (
        (Terminal(), 5, True),
        (Terminal(), 1, False),
        (io.StringIO(), 5, False),
    ):
        monkeypatch.setattr(sys, "stderr", stream)
        work(clock, seconds)
        assert (
            ("Part: 60%, about 2 s left" in stream.getvalue()) == bool(stream.getvalue()) == shows
        )
        assert not stream.getvalue().rstrip("\r").rpartition("\r")[2].strip()


def test_the_line_is_cleared_after_an_error(clock, monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with contextlib.suppress(KeyError), working("Whole", 1):
        work(clock, 5)
        raise KeyError
    *_, last, _, blank, _ = terminal.getvalue().split("\r")
    assert (last.strip(), blank.strip()) == ("Whole: 0%; Part: 100%", "")
    assert len(blank) >= len(last.strip())


def test_a_message_wipes_the_line_first(clock, monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with progress.of_a_command(), working("Whole", 2):
        clock.now += 5
        advance_by(1)
        print("hi", file=sys.stderr)
    assert terminal.getvalue() == f"\rWhole: 50%\r\r{' ' * 10}\rhi\n"
    assert sys.stderr is terminal


def test_work_of_unknown_length_shows_its_time_and_not_its_counts(clock):
    with working("Finding the bounds"), working("Listing", unit="states") as task:
        clock.now += 3
        assert str(task) == "Finding the bounds: 3 s so far; Listing"


def test_many_short_parts_add_up_to_long_work(clock):
    reports = []
    with listening(lambda task: reports.append(task.ended)), working("All"):
        for _ in range(4):
            work(clock, 1)
    assert reports == [False, False, False, True]


# The weights are unusual, so that no other test has left a solution in a cache.
RANDOM = Network([{1: 0.5, 3: 0.5}, 2], [1.01, 2])
QUEUED = Network([2, 3], [1.02, 2], success_probabilities=0.5, on_busy="queue")


@pytest.mark.parametrize(
    ("call", "tasks"),
    [
        (lambda: evaluate(MaxWeight("lossy-4"), "lossy-4", slots=999), ["Simulating"]),
        (lambda: Planner("paper-10", effort=0.01), ["Planning", "Annealing", "Cutting a cycle"]),
        (lambda: Optimal("mixed-4"), ["Improving the cycle"]),
        (
            lambda: Optimal(Network([2, 3], success_probabilities=0.9)),
            ["Listing the network's states", "Improving the policy"],
        ),
        (lambda: lower_bound(RANDOM, "tight"), ["Listing each node's states", "Solving the nodes"]),
        (lambda: lower_bound(QUEUED, "tight"), ["Finding the tight bound"]),
        (lambda: Whittle(RANDOM), ["Finding Whittle's indices"]),
        (lambda: Whittle(QUEUED), ["Finding Whittle's indices"]),
        (lambda: load_agent("pretrained", Network([2, 3], [1.03, 2])), ["Finding the tight bound"]),
    ],
)
def test_work_that_can_be_long_reports(heard, call, tasks):
    call()
    assert all(heard.get(task, 0) > 0 for task in tasks), heard


def test_a_comparison_reports_and_says_a_raised_setting_once(heard):
    with pytest.warns(UserWarning, match="mixed-4: slots is raised") as caught:
        compare(["power2", "max-weight"], "mixed-4", seeds=[0, 1], slots=1, workers=1)
    assert (len(caught), heard["Comparing"]) == (1, 4)


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")
def test_compiling_is_said_to_happen_once_and_only_within_our_work(heard):
    numba.njit(lambda: 1)()
    assert not heard
    with working("Evaluating"):
        numba.njit(lambda: 2)()
    assert list(heard) == ["Evaluating", "Compiling, which happens only the first time"]
