"""The module paths that released pickles, specs and ``model.zip`` files name."""

import importlib
import importlib.machinery
import sys
from types import ModuleType
from typing import Any

MOVED = {
    "aoip_gym.bound": "aoip_gym.relaxation.bound",
    "aoip_gym.task_envs": "aoip_gym.envs.tasks",
}


class _Finder:
    """Serves each old path as a module that looks its names up in today's."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        return importlib.machinery.ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: Any) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        today = importlib.import_module(MOVED[module.__name__])
        vars(module)["__getattr__"] = lambda name: getattr(today, name)


def serve_old_paths() -> None:
    """Let ``import`` find the old paths."""
    sys.meta_path.append(_Finder())
