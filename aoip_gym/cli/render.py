"""`aoip render`."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from cyclopts import Parameter

from aoip_gym.access.habits import choose_now
from aoip_gym.access.policy import AccessPolicy
from aoip_gym.cli import output, results
from aoip_gym.cli.options import (
    NO_NETWORK,
    POLICY_NAMES,
    NetworkOptions,
    build_policies,
    check_output,
    choose_network,
)
from aoip_gym.drawing.basics import shortened
from aoip_gym.drawing.viewer import RENDER_METADATA
from aoip_gym.engine.simulation import CompiledSimulation
from aoip_gym.envs.single import AoIPEnv
from aoip_gym.evaluation.adapters.python_simulation import PythonSimulation
from aoip_gym.evaluation.result import shortfall
from aoip_gym.evaluation.running import evaluate, is_compiled
from aoip_gym.files.writing import replacing
from aoip_gym.jit.streams import new_stream
from aoip_gym.network import Network
from aoip_gym.relaxation.programme import optimal_intervals
from aoip_gym.support.checks import InputError, whole
from aoip_gym.support.progress import advance_by, working

_SLOTS_PER_FRAME = 2000  # About as many are played in the time that a frame takes.


def command(
    *,
    options: NetworkOptions = NO_NETWORK,
    out: Path = Path("aoip.png"),
    policy: Annotated[
        str | None, Parameter(help=f"One of {POLICY_NAMES}; max-weight by default.")
    ] = None,
    agent: str | None = None,
    schedule: Path | None = None,
    slots: int | None = None,
    frames: int = 60,
    seed: int = 0,
    force: bool = False,
) -> None:
    """Draw a policy at work, as a PNG or an animated GIF.

    Args:
        out: The .png or .gif to write.
        agent: 'pretrained', a run folder or a .safetensors file, in place of --policy.
        schedule: A file with a cycle to replay, in place of --policy.
        slots: How many slots to play; by default 20 of the slowest node's intervals.
        frames: How many of the last slots a GIF shows.
        seed: Seeds the losses, the randomized policy and the planner.
        force: Replace the file if it exists.
    """
    from PIL import Image

    chosen = sum(each is not None for each in (policy, agent, schedule))
    if chosen > 1:
        raise InputError("give only one of --policy, --agent and --schedule")
    check_output(out, (".png", ".gif"), force)
    frames = whole("frames", frames, 1, 1000) if out.suffix.lower() == ".gif" else 1
    names = [policy or "max-weight"] if policy or not chosen else []
    seed = whole("seed", seed, 0)
    agents = [agent] if agent else []
    title, network, policies = choose_network(options, agents, schedule)
    policies |= build_policies(network, names, agents, seed)
    if slots is None:
        slots = int(min(max(20 * optimal_intervals(network).max(), 100), 20_000))
    slots = whole("slots", slots, 1, 10**7)
    with working("Drawing", slots + _SLOTS_PER_FRAME * min(frames, slots)):
        name, chosen_policy = policies.popitem()
        result = evaluate(chosen_policy, network, seed=seed, precision=1e-3)
        label = results.marked(shortened(name, 24), chosen_policy)
        caption = f"{label} on {shortened(title, 30)}, in the long run: {result}"
        if result.unmet:
            caption = caption.replace(shortfall(result), "misses a throughput")
        play = _contended if isinstance(chosen_policy, AccessPolicy) else _scheduled
        images = []
        for slot, viewer in enumerate(itertools.islice(play(chosen_policy, network, seed), slots)):
            if slot >= slots - frames:
                viewer.history.caption = caption
                images.append(Image.fromarray(viewer.render()))
                advance_by(_SLOTS_PER_FRAME)
        if len(images) > 1:  # One palette, chosen so that rare colours survive.
            palette = images[-1].quantize(method=Image.Quantize.MAXCOVERAGE)
            images = [each.quantize(palette=palette, dither=Image.Dither.NONE) for each in images]
        first, *rest = images
        with replacing(out) as partial:
            duration = 1000 // RENDER_METADATA["render_fps"]
            first.save(partial, save_all=bool(rest), append_images=rest, duration=duration, loop=0)
    output.say(f"Wrote {out}.")


def _scheduled(policy: Any, network: Network, seed: int) -> Iterator[Any]:
    """The viewer of an endless episode, after each slot."""
    env = AoIPEnv(network, render_mode="rgb_array")
    env.reset(seed=seed)
    kind = CompiledSimulation if is_compiled(policy) else PythonSimulation
    run = kind(policy, network, np.random.default_rng(seed))  # It draws what `env` draws.
    run.repeatable = False
    while True:
        run.run(1)
        env.step(run.arrays.actions[0] if network.channels > 1 else run.arrays.actions[0, 0])
        yield env._viewer


def _contended(policy: Any, network: Network, seed: int) -> Iterator[Any]:
    """The same under random access. It does not need PettingZoo."""
    from aoip_gym.access.environment import RandomAccessEnv

    env = RandomAccessEnv(network, "ack", -1, "rgb_array")
    env.reset(seed=seed)
    stream = np.array([new_stream(env._rng)])
    while True:
        choose_now(policy._habits, env._medium, stream)
        env._play()
        advance_by(1)
        yield env._viewer
