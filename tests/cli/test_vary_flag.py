"""The spellings of ``aoip sweep --vary``."""

import shlex

import pytest

from aoip_gym.support.checks import InputError

LEVELS = ["0.2:0.5 0.9:0.5", "0.1:0.5 1:0.5"]


@pytest.mark.parametrize(
    ("words", "varied"),
    [
        ("success_probabilities=0.3,0.6,0.9", {"success_probabilities": [0.3, 0.6, 0.9]}),
        ("nodes=2, 3 on-busy=drop,queue", {"nodes": [2, 3], "on_busy": ["drop", "queue"]}),
        ("nodes=2 3", {"nodes": [2, 3]}),
        ("fading=0.2:0.5 0.9:0.5,0.1:0.5 1:0.5", {"fading": LEVELS}),
        ("fading '0.2:0.5 0.9:0.5' '0.1:0.5 1:0.5'", {"fading": LEVELS}),
        ("'penalties=power 2,log,none'", {"penalties": ["power 2", "log", None]}),
    ],
)
def test_each_spelling_gives_its_values(words, varied, aoip, monkeypatch):
    def compare(*_, vary, **__):
        raise InputError(repr(vary))

    monkeypatch.setattr("aoip_gym.cli.sweep.compare", compare)
    assert aoip("sweep --network mixed-4 --vary", *shlex.split(words)).err == f"aoip: {varied}\n"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("weights 1,5 2,5", "put spaces between several"),
        ("weights=1,5 2,5", "'5 2'"),
        ("fading=0.2:0.5,0.9:0.5", "must sum to 1"),
        ("weights=", "has no values"),
    ],
)
def test_commas_that_do_not_separate_values_are_refused(words, message, aoip):
    answer = aoip(f"sweep --network mixed-4 --vary {words}")
    assert answer.status == 2
    assert message in answer.err
