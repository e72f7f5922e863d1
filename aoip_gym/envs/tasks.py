"""The entry points of the suite's ids: ``task_envs:AoIPEnv/mixed-4`` builds that task.

The task is in the entry point's name, since ``gym.make`` lets any argument of a spec be replaced.
"""

from collections.abc import Callable
from typing import Any

from aoip_gym.engine.next_networks import changes_task
from aoip_gym.envs.single import AoIPEnv
from aoip_gym.envs.vector import AoIPVectorEnv
from aoip_gym.network.fields import FIELDS

_KINDS: dict[str, Any] = {kind.__name__: kind for kind in (AoIPEnv, AoIPVectorEnv)}


def __getattr__(name: str) -> Callable[..., Any]:
    kind, _, task = name.partition("/")
    if kind not in _KINDS or not task:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def make(**options: Any) -> Any:
        for field in ("network", *FIELDS):
            if field in options:
                raise changes_task(field, task)
        env = _KINDS[kind](network=task, **options)
        env._batch.next_networks.task = task
        return env

    vars(make)["metadata"] = _KINDS[kind].metadata  # Gymnasium looks up the render modes here.
    return make
