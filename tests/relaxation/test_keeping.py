"""Solved nodes and Whittle's indices on disk."""

import numpy as np
import pytest

from aoip_gym import evaluate, load_network, lower_bound, relaxation
from aoip_gym.agents import load_agent
from aoip_gym.baselines import Whittle
from aoip_gym.relaxation import indices, keeping
from aoip_gym.support.disk_cache import DiskCache


@pytest.fixture
def restart(tmp_path, monkeypatch):
    """Forgets what this process holds, and says how many entries the disk has."""
    monkeypatch.setattr(keeping, "cache_named", lambda *_: DiskCache([tmp_path], 10**9))
    monkeypatch.setattr(keeping, "_WORTH_KEEPING", 0)

    def forget():
        relaxation._kept.cache_clear()
        indices.chain_indices.cache_clear()
        return len(list(tmp_path.iterdir()))

    forget()
    return forget


def figures(network):
    bound = lower_bound(network, "tight")
    return bound.value, bound.thresholds, evaluate(Whittle(network), network, slots=3000).ratio


def test_another_process_solves_nothing_and_gets_the_same_figures(restart, monkeypatch):
    first = figures("periodic-4")
    assert restart() == 2
    monkeypatch.setattr("aoip_gym.relaxation.solving.Solver.solve", pytest.fail)
    np.testing.assert_equal(figures("periodic-4"), first)


def test_another_network_or_other_code_finds_nothing(restart, monkeypatch):
    lower_bound("periodic-4", "tight")
    lower_bound(load_network("periodic-4", weights=[7, 15, 12, 11 + 1e-12]), "tight")
    assert restart() == 2
    monkeypatch.setattr(keeping, "source_digest", lambda _: b"upgraded")
    lower_bound("periodic-4", "tight")
    assert restart() == 3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:on this network the agent")
def test_an_audition_is_held_once_for_each_network(restart, monkeypatch):
    first = load_agent("pretrained", "deadline-4")
    restart()
    monkeypatch.setattr("aoip_gym.agents.audition.trial", lambda *_: pytest.fail("a trial"))
    second = load_agent("pretrained", "deadline-4")
    assert (second.hand_over, second.notes) == (first.hand_over, first.notes)
    with pytest.raises(pytest.fail.Exception):
        load_agent("pretrained", "server-4")
