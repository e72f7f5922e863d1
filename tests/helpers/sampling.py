"""Has the installed release write its samples of what users store, for the tests to open.

From `tests/`: ``python -m helpers.sampling stored/4``. A folder is never rewritten.
"""

import json
import sys
import warnings
from pathlib import Path

from aoip_gym import Network, evaluate, save_network
from aoip_gym.agents import load_agent, train
from aoip_gym.cli import main
from aoip_gym.files.schedules import write_schedule

from helpers import pickling

FADING = Network(
    [3, {2: 0.9, 16: 0.1}, 2],
    [7, 1.5, 11],
    success_probabilities=[1, 0.5, 1],
    names=["Tür", "=1+1", "roof"],
    burst_lengths=[None, 10, None],
    channels=2,
    fading=[{0.2: 0.5, 0.9: 0.5}, None, {0: 0.125, 0.5: 0.125, 1: 0.75}],
    coherence_times=[4, 1, 2.5],
    known_fading=False,
)
CYCLE = [[1, 0], [2, 3], [3, 3]]
SUFFIXES = ("csv", "tsv", "toml", "json")
SWEEP = "sweep --network fading-3 --policy max-age-first --seeds 0 --slots 20000 --out"
RUNS = {"run": {}, "model-free-run": {"model_free": True}}


def average_of(run):
    return evaluate(load_agent(run, "fading-3"), "fading-3", slots=20_000).average_aoip


def write(folder):
    folder.mkdir()
    for suffix in SUFFIXES:
        save_network(FADING, folder / f"network.{suffix}")
    for suffix in ("csv", "json"):
        write_schedule(folder / f"schedule.{suffix}", FADING, CYCLE, {})
    assert main([*SWEEP.split(), str(folder / "sweep")]) == 0
    for name, settings in RUNS.items():
        train("fading-3", steps=8192, checkpoints=2, out=folder / name, **settings)
    averages = {name: average_of(folder / name) for name in RUNS}
    (folder / "averages.json").write_text(json.dumps(averages) + "\n")
    for picture in [*folder.rglob("*.png"), *folder.rglob("*.pdf")]:
        picture.unlink()
    pickling.write(folder)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    write(Path(sys.argv[1]))
