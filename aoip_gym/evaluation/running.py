"""`evaluate`: the long-run averages of a policy.

It chooses how long to run, makes a simulation, has that played and measured, and puts the means in
a result. On a network there is one long run: of one of our policies wholly in a kernel, and of any
other asked in Python slot by slot. A `CustomEnv`, a `parallel_env` and a rule for random access
play differently, so each brings its own simulation, which has several runs.
"""

import dataclasses
import warnings
from typing import Any

import numpy as np

from aoip_gym.catalogue.scenarios import NetworkLike
from aoip_gym.catalogue.suite import named_plainly
from aoip_gym.engine.arguments import OBSERVATIONS
from aoip_gym.engine.policy import Policy
from aoip_gym.engine.simulation import CompiledSimulation
from aoip_gym.evaluation.adapters.python_simulation import PythonSimulation
from aoip_gym.evaluation.adapters.wrapped import Wrapped
from aoip_gym.evaluation.adapters.wrappers import is_custom
from aoip_gym.evaluation.environments import is_access_rule, is_parallel, network_of
from aoip_gym.evaluation.measuring import measure
from aoip_gym.evaluation.result import Evaluation, warn_if_below
from aoip_gym.evaluation.run_length import RunLength, choose_length
from aoip_gym.evaluation.several_runs import RestartingSimulation, measure_runs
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
            for those gets a warning, and the least is 32 of the slowest node's intervals.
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

    rng = np.random.default_rng(seed)
    if is_custom(network) or is_parallel(network):
        env: Any = network
        simulation = env.unwrapped._evaluation_runs(policy, env, rng)
        result, length = _several_runs(simulation, slots, seed, precision)
    elif is_access_rule(policy):
        simulation = policy._evaluation_runs(network_of(named_plainly(network)), "ack", rng)
        result, length = _several_runs(simulation, slots, seed, precision)
    else:
        network = network_of(network)
        result, length = _one_run(policy, network, slots, seed, precision, detect_cycles)

    vars(result)["hand_over"] = hand_over_of(policy)
    for message in length.warnings(result.exact, too_short=bool(result.needed_slots)):
        warnings.warn(message, stacklevel=2)
    if not result.settled:
        warnings.warn(
            "the cost has not settled, so it is no long-run mean; if it only grows with "
            f"slots={10 * result.slots}, some runs starve a node",
            stacklevel=2,
        )
    warn_if_below(result, result.lower_bound, "lower bound")
    return result


def _one_run(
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
        # Counting each age would slow every run, so the result replays it when asked for a tail.
        vars(result)["_run"] = {"policy": policy, "seed": seed}
    else:
        length = choose_length(network, slots, compiled=False, period=0)
        asking = PythonSimulation(policy, network, rng)
        with asking.caller.seeded(seed):
            means = measure(asking, network, length, precision, detect_cycles)
        result = summarise(asking, network, means, length)
        vars(result)["_tally"] = asking.tally
    return result, length


def _several_runs(
    simulation: RestartingSimulation, slots: int | None, seed: int, precision: float | None
) -> tuple[Evaluation, RunLength]:
    """Independent runs, for what may never forget how it began."""
    network = simulation.network
    length = choose_length(network, slots, compiled=simulation.compiled, period=0)
    with simulation.seeded(seed):
        means = measure_runs(simulation, length, precision)
    result = summarise(simulation, network, means, length)
    result = dataclasses.replace(result, **simulation.own_figures(means.slots))
    tally: Any = simulation.tally
    used = tally.counts[:, : simulation.totals.max_aoip.max()]  # The rest would take megabytes.
    vars(result)["_tally"] = tally._replace(counts=used.copy())
    return result, length


def hand_over_of(policy: Any) -> str | None:
    """The rule that acts in the place of an agent of ours, which may be given as its `predict`."""
    acting = policy.policy if isinstance(policy, Wrapped) else policy
    acting = getattr(acting, "__self__", acting)
    return getattr(acting, "hand_over", None) if isinstance(acting, Policy) else None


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
    if is_compiled(policy) or is_access_rule(policy):
        if observation == "features":
            raise InputError("our policies and saved agents take the default observation")
        if deterministic not in (None, True):
            raise InputError(
                "our policies and saved agents do not sample; deterministic=False is for a model"
            )
        if wrappers is None:
            return policy
    if wrappers is None and isinstance(policy, Wrapped):
        return policy._with_options(observation, deterministic)
    wrappers = () if wrappers is None else wrappers
    return Wrapped(policy, wrappers, observation=observation, deterministic=deterministic)
