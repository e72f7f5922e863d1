"""Scheduling wireless sensors so that processed information stays fresh.

Importing this package registers the Gymnasium environment ``AoIP-v0``, and one for each task of the
suite, such as ``AoIP/mixed-4-v0``. The public names are those in ``__all__`` here, and in
``aoip_gym.baselines``, ``agents`` and ``experiments``.
"""

from aoip_gym.support import early_interrupt as _  # noqa: F401

# isort: split
import importlib as _importlib
import typing as _typing
from pathlib import Path as _Path

from aoip_gym.support.memory import without_collector as _without_collector

with _without_collector():
    import gymnasium as _gymnasium

    from aoip_gym.access.parallel import parallel_env
    from aoip_gym.catalogue.scenarios import load_network
    from aoip_gym.catalogue.suite import TASKS as _TASKS
    from aoip_gym.engine.specs import as_spec as _as_spec
    from aoip_gym.envs.custom import CustomEnv
    from aoip_gym.envs.observations import split_observation
    from aoip_gym.evaluation.adapters.wrapped import Wrapped
    from aoip_gym.evaluation.running import evaluate
    from aoip_gym.files.networks import save_network
    from aoip_gym.model.generator import NetworkGenerator
    from aoip_gym.network import Network
    from aoip_gym.relaxation.bound import lower_bound
    from aoip_gym.stored.paths import serve_old_paths as _serve_old_paths

if _typing.TYPE_CHECKING:
    from aoip_gym.live.replaying import replay
    from aoip_gym.live.scheduler import Scheduler
    from aoip_gym.logs.fitting import fit_network

# Most programs need none of these, and their modules would take a tenth of the import's time.
_ON_FIRST_USE = {
    "Scheduler": "live.scheduler",
    "fit_network": "logs.fitting",
    "replay": "live.replaying",
}

__all__ = [
    "CustomEnv",
    "Network",
    "NetworkGenerator",
    "Scheduler",
    "Wrapped",
    "evaluate",
    "fit_network",
    "load_network",
    "lower_bound",
    "parallel_env",
    "replay",
    "save_network",
    "split_observation",
]
__version__ = "0.4.0"

# A wheel has `agents` and `baselines` inside this package; a checkout has them beside it.
_here = _Path(__file__).parent
if not (_here / "baselines" / "__init__.py").exists():
    __path__.append(str(_here.parent))

_serve_old_paths()


def __getattr__(name: str) -> _typing.Any:
    if name not in _ON_FIRST_USE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_importlib.import_module(f"{__name__}.{_ON_FIRST_USE[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def _register(name: str, single: str, vector: str) -> None:
    _gymnasium.register(name, single, vector_entry_point=vector, max_episode_steps=1000)
    # Gymnasium's own vector environments copy their spec from this one.
    _gymnasium.registry[name] = _as_spec(_gymnasium.registry[name])


_register("AoIP-v0", "aoip_gym.env:AoIPEnv", "aoip_gym.vector:AoIPVectorEnv")
for _task in _TASKS:
    if _task.access:  # `parallel_env` takes its id, since it has many agents.
        continue
    _register(
        _task.id,
        f"aoip_gym.task_envs:AoIPEnv/{_task.name}",
        f"aoip_gym.task_envs:AoIPVectorEnv/{_task.name}",
    )
