"""Draw docs/images/model.png: two packets of one node, from the environment's own states."""

from pathlib import Path

import numpy as np

from aoip_gym import Network, split_observation
from aoip_gym.drawing.basics import BLUE, ORANGE
from aoip_gym.drawing.style import figure_for
from aoip_gym.env import AoIPEnv

NETWORK = Network(processing_times=[3])
SLOTS, SENDS = 13, (2, 8)
PATH = Path(__file__).parent.parent / "docs" / "images" / "model.png"


def play() -> dict[str, np.ndarray]:
    """Each block of the node's state, in each slot."""
    env = AoIPEnv(NETWORK)
    seen = [env.reset(seed=0)[0]]
    seen += [env.step(0 if slot in SENDS else 1)[0] for slot in range(SLOTS - 1)]
    return {name: each[:, 0] for name, each in split_observation(np.array(seen), NETWORK).items()}


def main() -> None:
    """Write the picture."""
    state, slots = play(), np.arange(SLOTS)
    edges = np.arange(SLOTS + 1) - 0.5
    with figure_for(PATH, 7.2, 4.0) as figure:
        work, ages = figure.subplots(2, sharex=True, height_ratios=(1, 3))
        for send in SENDS:
            work.barh(1, 1, 0.8, send - 0.5, color=BLUE)
            work.text(send, 1, "send", color="white", ha="center", va="center")
        for start in slots[state["progress"] == 1]:
            time = int(state["progress"].max())
            work.barh(0, time, 0.8, start - 0.5, color=ORANGE)
            work.text(start + (time - 1) / 2, 0, f"process, D = {time}", ha="center", va="center")
        work.set_yticks([1, 0], ["channel", "processor"])
        work.spines[:].set_visible(False)
        work.tick_params(length=0)

        curves = {
            "aoip": (ORANGE, 4, "AoIP: age of the last packet processed"),
            "aoiu": (BLUE, 1.6, "AoIU: age of the last packet received"),
        }
        for name, (colour, width, label) in curves.items():
            ages.stairs(state[name], edges, baseline=None, color=colour, lw=width, label=label)
        arrival, end = (1 + np.argmax(np.diff(state[name]) < 0) for name in ("aoiu", "aoip"))
        arrow = {"arrowstyle": "->", "color": "#444444"}
        for slot, name, verb, place in (
            (arrival, "aoiu", "arrives", (-0.3, 4.6)),
            (end, "aoip", "is processed", (4.4, 8.3)),
        ):
            age = state[name][slot]
            text = f"The packet {verb}:\n{name[0].upper()}o{name[2:].upper()} falls to {age:g}"
            ages.annotate(text, (slot - 0.5, state[name][slot - 1]), place, arrowprops=arrow)
        ages.set(xlabel="slot", ylabel="age in slots", xticks=slots, xlim=edges[[0, -1]])
        ages.set_ylim(0, state["aoip"].max() + 1)
        figure.legend(loc="outside lower center", ncols=2)
        for axes in work, ages:
            axes.set_xticks(edges, minor=True)
            axes.tick_params(axis="x", which="both", length=0)
            axes.grid(axis="x", which="minor", color="#E4E4E4")
            axes.set_axisbelow(True)


if __name__ == "__main__":
    main()
