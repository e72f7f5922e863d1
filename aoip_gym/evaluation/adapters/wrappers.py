"""What Gymnasium's and Stable-Baselines3's wrappers do, and how to put them on another environment.

Stable-Baselines3's classes are known by name, so that it is imported only for those who use it.
"""

import copy
import functools
from collections.abc import Callable, Iterable
from typing import Any

import gymnasium

from aoip_gym.support.checks import InputError, show

Wrap = Callable[[Any], Any]

# These end, check or record episodes, which a long run does not have.
_BYSTANDERS = {
    *("TimeLimit", "Autoreset", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics"),
    *("RecordVideo", "RenderCollection", "HumanRendering"),
    *("Monitor", "VecMonitor", "VecVideoRecorder", "VecCheckNan"),
}
# These leave the actions and the observed numbers as they are.
_HARMLESS = _BYSTANDERS | {"FlattenObservation", "NormalizeReward", "ClipReward", "TransformReward"}
_MEMORYLESS = _HARMLESS | {"VecNormalize", "NormalizeObservation"}  # Once they are frozen.
_MEMORYLESS |= {"DtypeObservation", "RescaleObservation", "ReshapeObservation"}
_STACKS = {"VecFrameStack", "FrameStackObservation"}
_CHANGING = tuple(
    getattr(gymnasium.wrappers, name)
    for name in ("FrameStackObservation", "MaxAndSkipObservation", "RepeatAction")
    if hasattr(gymnasium.wrappers, name)
)
_CHANGING += (gymnasium.ObservationWrapper, gymnasium.ActionWrapper)


def _library_name(kind: type) -> str:
    library = kind.__module__.partition(".")[0]
    return kind.__name__ if library in ("gymnasium", "stable_baselines3") else ""


def is_a(value: Any, name: str) -> bool:
    """Whether this is an instance of the library's class of that name."""
    return name in map(_library_name, type(value).__mro__)


def is_environment(value: Any) -> bool:
    """Whether this is a Gymnasium environment or a Stable-Baselines3 one."""
    return isinstance(value, gymnasium.Env) or is_a(value, "VecEnv")


def is_custom(source: Any) -> bool:
    """Whether this is a `CustomEnv`, under any of Gymnasium's wrappers."""
    return hasattr(getattr(source, "unwrapped", None), "_has_own_physics")


def unwrap(env: Any) -> tuple[Any, list[Any]]:
    """The environment inside, as far as this process holds it, and the wrappers from there out."""
    layers: list[Any] = []
    while True:
        if is_a(env, "DummyVecEnv"):
            env = env.envs[0]
        elif isinstance(env, gymnasium.Wrapper) or is_a(env, "VecEnvWrapper"):
            layers.insert(0, env)
            env = vars(env).get("env" if isinstance(env, gymnasium.Wrapper) else "venv")
        else:
            return env, layers


def is_bystander(layer: Any) -> bool:
    """Whether this wrapper only ends, checks or records episodes."""
    return _library_name(type(layer)) in _BYSTANDERS


def normalizes(layer: Any) -> bool:
    """Whether this wrapper scales observations by running statistics."""
    return is_a(layer, "NormalizeObservation") or (is_a(layer, "VecNormalize") and layer.norm_obs)


def _is_harmless(layer: Any) -> bool:
    name = _library_name(type(layer))
    if name == "DtypeObservation":
        return bool(layer.observation_space.dtype.char in "fd")
    return name in _HARMLESS or (name == "VecNormalize" and not layer.norm_obs)


def keeps_numbers(layer: Any) -> bool:
    """Whether the newest observation is known to end this wrapper's, unchanged."""
    return _is_harmless(layer) or _library_name(type(layer)) in _STACKS


def _remote_kinds(core: Any) -> list[type]:
    """Of wrappers in other processes, one can only ask whether there is any of some class."""
    if not is_a(core, "VecEnv") or getattr(core, "closed", False):
        return []
    kinds = [kind for kind in _CHANGING if any(core.env_is_wrapped(kind))]
    if any(core.env_is_wrapped(gymnasium.wrappers.FlattenObservation)):
        kinds.remove(gymnasium.ObservationWrapper)
    return kinds


def changing_kinds(env: Any) -> list[type]:
    """The classes of this environment's wrappers that change observations or actions."""
    core, layers = unwrap(env)
    return _remote_kinds(core) + [
        type(each)
        for each in layers
        if isinstance(each, _CHANGING) or is_a(each, "VecFrameStack") or normalizes(each)
        if not _is_harmless(each)
    ]


def memory_of(layers: Iterable[Any]) -> int | None:
    """On how many of the last slots' states these wrappers can depend, or None if unknown."""
    slots = 1
    for layer in layers:
        name = _library_name(type(layer))
        if name in _STACKS:
            slots += layer.stacked_obs.n_stack if name == "VecFrameStack" else layer.stack_size
        elif name not in _MEMORYLESS:
            return None
    return slots


def freeze(layer: Any) -> None:
    """Stop a normalizing wrapper from learning. A ``VecNormalize`` also leaves rewards alone."""
    if normalizes(layer):
        parts = layer.obs_rms.values() if isinstance(layer.obs_rms, dict) else [layer.obs_rms]
        if any(each.count < 1 for each in parts):
            raise InputError(
                f"this {type(layer).__name__} is new and has no statistics; as wrappers, give the "
                "trained one, or a function such as lambda env: VecNormalize.load(path, env)"
            )
    if is_a(layer, "VecNormalize"):
        layer.training = layer.norm_reward = False
    elif is_a(layer, "NormalizeObservation"):
        layer.update_running_mean = False


def copiers(env: Any) -> tuple[Any, list[Wrap]]:
    """The space under this environment's wrappers, and functions that put on a copy of each."""
    core, layers = unwrap(env)
    if remote := _remote_kinds(core):
        raise InputError(
            f"the {remote[0].__name__} of this {type(core).__name__} is in another process and "
            "cannot be copied; as wrappers, give a function that wraps an environment"
        )
    # A VecNormalize that was unpickled is around nothing.
    space = (layers[0] if core is None else core).observation_space
    return space, [_copier(each) for each in layers if not is_bystander(each)]


def _copier(layer: Any) -> Wrap:
    if isinstance(layer, gymnasium.Wrapper):
        return functools.partial(_copy_wrapper, layer)
    if _library_name(type(layer)) == "VecFrameStack":
        stack = layer.stacked_obs
        order = {True: "first", False: "last", None: None}[getattr(stack, "channels_first", None)]
        kind: Any = type(layer)
        return functools.partial(kind, n_stack=stack.n_stack, channels_order=order)
    if layer.num_envs > 1 and not is_a(layer, "VecNormalize"):
        raise InputError(
            f"this {type(layer).__name__} is built for {layer.num_envs} environments, and a run "
            "has one; as wrappers, give a function that wraps an environment"
        )
    state = {name: each for name, each in vars(layer).items() if name != "class_attributes"}
    return functools.partial(_copy_vec_wrapper, type(layer), state | {"venv": None})


def _copy_wrapper(layer: Any, env: Any) -> Any:
    core, below = unwrap(layer.env)
    return copy.deepcopy(layer, {id(core): env.unwrapped} | {id(each): env for each in below})


def _copy_vec_wrapper(kind: Any, state: dict[str, Any], env: Any) -> Any:
    from stable_baselines3.common.vec_env import VecEnvWrapper

    layer = kind.__new__(kind)
    VecEnvWrapper.__init__(layer, env)
    vars(layer).update(copy.deepcopy(state), venv=env, num_envs=1)
    if is_a(layer, "VecNormalize"):
        layer.venv = None
        layer.set_venv(env)
    return layer


def apply(wrap: Wrap, env: Any) -> Any:
    """Call `wrap` on the environment, made a ``VecEnv`` first if it turns out to need one."""
    try:
        wrapped = wrap(env)
    except AttributeError as error:
        if error.name != "num_envs" or not isinstance(env, gymnasium.Env):
            raise
        from stable_baselines3.common.vec_env import DummyVecEnv

        wrapped = wrap(DummyVecEnv([lambda: env]))
    if not is_environment(wrapped) or unwrap(wrapped)[0] is not unwrap(env)[0]:
        raise InputError(
            "each of wrappers must return the environment that it is given, in Gymnasium's or "
            f"Stable-Baselines3's wrappers, not {show(wrapped)}"
        )
    return wrapped
