"""`evaluate`: the long-run averages of a policy.

There are three ways to play a network: with a scheduler, in a user's `CustomEnv`, and under random
access. Each has a function here, with the same four steps. It chooses how long to run, makes a
simulation, has that played and measured, and puts the means in a result. On a network, one of our
policies runs wholly in a kernel. Any other is asked in Python, slot by slot.
"""

import dataclasses
import math
import warnings
from typing import Any

import numpy as np

from aoip_gym.access.policy import AccessPolicy
from aoip_gym.access.simulation import AccessSimulation, HabitSimulation
from aoip_gym.catalogue.scenarios import NetworkLike
from aoip_gym.engine.arguments import OBSERVATIONS
from aoip_gym.engine.policy import Policy
from aoip_gym.engine.simulation import CompiledSimulation
from aoip_gym.evaluation.adapters.python_simulation import PythonSimulation
from aoip_gym.evaluation.adapters.wrapped import Wrapped
from aoip_gym.evaluation.environments import CustomSimulation, is_custom, is_parallel, network_of
from aoip_gym.evaluation.measuring import measure
from aoip_gym.evaluation.random_access import ParallelSimulation, with_collisions
from aoip_gym.evaluation.result import Evaluation, warn_if_below
from aoip_gym.evaluation.run_length import RunLength, choose_length
from aoip_gym.evaluation.several_runs import measure_runs
from aoip_gym.evaluation.summary import summarise
from aoip_gym.network import Network
from aoip_gym.support.checks import InputError, choice, real, whole


def evaluate(
    policy: Any,
    network: NetworkLike | Any,
    *,
    slots: int | None = None,
    seed: int = 0,
    observation: str | None = None,
    wrappers: Any = None,
    detect_cycles: bool = True,
    precision: float | None = None,
    deterministic: bool | None = None,
) -> Evaluation:
    """Run a policy from the first slot and return its long-run averages.

    A deterministic run that repeats gives exact means over its cycle. Any other gives means
    after a warm-up, with a standard error from 32 batches, or from 8 runs in a `CustomEnv` and
    under random access.

    Args:
        policy: One of ours, a Stable-Baselines3 model, or a function from observation to action.
            In a `parallel_env`, a function takes and returns dictionaries by agent.
        network: A network, a scenario's name or a file's path. Or a `CustomEnv` or
            `parallel_env`, with any wrappers around it, which is reset and stepped.
        slots: How many slots to measure; by default 10**6 for our policies and 10**5 for
            others, or more if the network's rare events need them. A number that is too small
            for those gets a warning, and one below 32 of the slowest node's intervals is raised.
        seed: Seeds all that is random in the network, our randomized policy, and a model's samples.
        observation: ``"features"`` if a function takes those. A model's are recognised.
        wrappers: Those that a model learned under: its environment, as from ``model.get_env()``,
            or functions that wrap one. See `Wrapped`. A model that shows others is refused.
        detect_cycles: False plays all the slots even if the run repeats.
        precision: Measure fewer slots if those bring the standard error down to this share of
            the average, such as 1e-4. It never stops before the rare events are covered.
        deterministic: False samples a model's actions. By default it takes the likeliest, unless
            the policy is a ``functools.partial`` that says otherwise.

    Returns:
        A result that prints, with ``average_aoip``, its ``standard_error``, its ``ratio`` to the
        bound and each node's figures. ``help(result)`` lists them all.
    """
    seed = whole("seed", seed, 0)
    if precision is not None:
        precision = real("precision", precision, 1e-12, 1)
    policy = with_options(policy, wrappers, observation, deterministic)

    if isinstance(policy, AccessPolicy) or is_parallel(network):
        result, length = _under_random_access(policy, network, slots, seed, precision)
    elif is_custom(network):
        result, length = _in_custom_env(policy, network, slots, seed, precision)
    else:
        network = network_of(network)
        result, length = _on_network(policy, network, slots, seed, precision, detect_cycles)

    for message in length.warnings(result.exact, too_short=bool(result.needed_slots)):
        warnings.warn(message, stacklevel=2)
    if not result.settled:
        warnings.warn(
            "the cost has not settled: it was still drifting at the end of each run, so it is no "
            f"long-run mean; try slots={10 * result.slots}",
            stacklevel=2,
        )
    warn_if_below(result, result.lower_bound, "lower bound")
    return result


def _on_network(
    policy: Any,
    network: Network,
    slots: int | None,
    seed: int,
    precision: float | None,
    detect_cycles: bool,
) -> tuple[Evaluation, RunLength]:
    """One long run of a scheduler."""
    rng = np.random.default_rng(seed)
    if is_compiled(policy):
        length = choose_length(network, slots, compiled=True, period=policy._known_period)
        compiled = CompiledSimulation(policy, network, rng)
        means = measure(compiled, network, length, precision, detect_cycles)
        result = summarise(compiled, network, means, length)
        # Counting each age would slow every run, so it waits until someone asks for a quantile.
        vars(result)["_run"] = {"policy": policy, "seed": seed}
    else:
        length = choose_length(network, slots, compiled=False, period=0)
        asking = PythonSimulation(policy, network, rng)
        with asking.caller.seeded(seed):
            means = measure(asking, network, length, precision, detect_cycles)
        result = summarise(asking, network, means, length)
        vars(result)["_tally"] = asking.tally
    return result, length


def _in_custom_env(
    policy: Any, env: Any, slots: int | None, seed: int, precision: float | None
) -> tuple[Evaluation, RunLength]:
    """Several runs, each from a reset, since the hooks may hide state that changes slowly."""
    network = network_of(env)
    length = choose_length(network, slots, compiled=False, period=0)
    simulation = CustomSimulation(policy, env, np.random.default_rng(seed))
    with simulation.seeded(seed):
        means = measure_runs(simulation, network, length, precision)
    result = dataclasses.replace(
        summarise(simulation, network, means, length),
        lower_bound=math.nan,
        own_cost=simulation.own_cost,
    )
    vars(result)["_tally"] = simulation.tally
    return result, length


def _under_random_access(
    policy: Any, source: Any, slots: int | None, seed: int, precision: float | None
) -> tuple[Evaluation, RunLength]:
    """Several runs, each from a new waking, since nodes may keep the first rota that they find."""
    name = type(policy).__name__
    if is_custom(source):
        raise InputError(f"{name} is no scheduler, so it cannot play a CustomEnv")
    if is_compiled(policy):
        raise InputError(f"{name} is a scheduler, and a parallel_env has none; use env.network")
    network = network_of(source)
    feedback = source.unwrapped.feedback if is_parallel(source) else "ack"
    rng = np.random.default_rng(seed)
    simulation: AccessSimulation
    if isinstance(policy, AccessPolicy):
        policy._check_setting(network, feedback)
        simulation = HabitSimulation(policy._habits, network, rng)
    else:
        simulation = ParallelSimulation(policy, source, rng)
    length = choose_length(network, slots, compiled=isinstance(policy, AccessPolicy), period=0)
    with simulation.seeded(seed):
        means = measure_runs(simulation, network, length, precision)
    result = with_collisions(summarise(simulation, network, means, length), simulation, feedback)
    vars(result)["_tally"] = simulation.tally
    return result, length


def is_compiled(policy: Any) -> bool:
    """Whether this is one of our policies, and its `predict` still follows a compiled rule."""
    own = getattr(getattr(policy, "predict", None), "__func__", None) is Policy.predict
    return own and policy._compiled


def with_options(
    policy: Any, wrappers: Any, observation: str | None, deterministic: bool | None
) -> Any:
    """The policy as it is, or `Wrapped` with those of the options that it needs."""
    if observation is not None:
        choice("observation", observation, OBSERVATIONS)
    if is_compiled(policy) or isinstance(policy, AccessPolicy):
        if observation == "features":
            raise InputError("our policies and saved agents take the default observation")
        if deterministic not in (None, True):
            raise InputError(
                "our policies and saved agents do not sample; deterministic=False is for a model"
            )
        if wrappers is None:
            return policy
    if wrappers is None and observation is None and isinstance(policy, Wrapped):
        return policy if deterministic is None else policy._with_deterministic(deterministic)
    wrappers = () if wrappers is None else wrappers
    return Wrapped(policy, wrappers, observation=observation, deterministic=deterministic)
