"""The entry points of the suite's ids: ``task_envs:AoIPEnv/mixed-4`` builds that task.

The task is in the entry point's name, since ``gym.make`` lets any argument of a spec be replaced.
"""

from collections.abc import Callable, Sequence
from typing import Any

from aoip_gym.engine.next_networks import NextNetworks
from aoip_gym.envs.single import AoIPEnv
from aoip_gym.envs.vector import AoIPVectorEnv
from aoip_gym.network.fields import FIELDS
from aoip_gym.support.checks import InputError

_KINDS: dict[str, Any] = {kind.__name__: kind for kind in (AoIPEnv, AoIPVectorEnv)}


def _refusal(field: str, task: str) -> InputError:
    return InputError(
        f"{field} would change the task {task}, which is fixed; for a network like "
        f'it, make "aoip_gym:AoIP-v0" with network="{task}"'
    )


class _SameNetwork(NextNetworks):
    """Every episode of a task plays its network."""

    def __init__(self, task: str) -> None:
        super().__init__(0, [], None)
        self._task = task

    def set(self, given: Any, envs: Sequence[int] | None = None) -> None:
        raise _refusal("network", self._task)


def __getattr__(name: str) -> Callable[..., Any]:
    kind, _, task = name.partition("/")
    if kind not in _KINDS or not task:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def make(**options: Any) -> Any:
        for field in ("network", *FIELDS):
            if field in options:
                raise _refusal(field, task)
        env = _KINDS[kind](network=task, **options)
        env._batch.next_networks = _SameNetwork(task)
        return env

    vars(make)["metadata"] = _KINDS[kind].metadata  # Gymnasium looks up the render modes here.
    return make
