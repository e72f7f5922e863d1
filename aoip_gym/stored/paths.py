"""The module paths that pickles, specs and ``model.zip`` files name. No entry may be removed."""

import functools
import importlib
import importlib.machinery
import sys
from types import ModuleType
from typing import Any

_PREFIX = "aoip_gym."

PUBLIC = ("aoip_gym", "aoip_gym.env", "aoip_gym.vector", "aoip_gym.baselines", "aoip_gym.agents")
"""The modules by which a recipe names its class."""

PERMANENT = (
    "access.environment",
    "agents.agent",
    "agents.policies",
    "agents.weights",
    "engine.shortlisting",
    "engine.spaces",
    "engine.specs",
    "evaluation.adapters.wrapped",
    "evaluation.adapters.wrappers",
    "evaluation.result",
    "experiments.table",
    "live.replaying",
    "model.generator",
    "network",
    "relaxation.bound",
    "stored",
)
"""The other modules that a new pickle may name. One that moves gets an entry in `MOVED`."""

MOVED = {
    "adapters.wrapped": "evaluation.adapters.wrapped",
    "adapters.wrappers": "evaluation.adapters.wrappers",
    "baselines.index_policy": "stored.upgrading",
    "bound": "relaxation.bound",
    "engine.wrapped": "evaluation.adapters.wrapped",
    "engine.wrappers": "evaluation.adapters.wrappers",
    "evaluation": "evaluation.result",
    "network.quantities": "network.options",
    "replaying": "live.replaying",
    "scheduler": "live.scheduler",
    "task_envs": "envs.tasks",
}
"""Where to find the names that the module at an earlier path no longer has."""

INTERNALS = {
    "adapters": "",
    "agents.acting": "AgentParameters Layers Workspace _any_can_help _best_place _encode_nodes "
    "_score_mlp _score_nodes DebtHandOver",
    "agents.agent": "_Guard _Mlp _Parameters _Room _Shared _hand_over _score_mlp _score_shared",
    "baselines.back_off": "_left",
    "baselines.max_weight": "Aware _Read _aware_bid _best_aware_free _best_free _bid _bid_if_free "
    "_weighted_aoiu aware_action",
    "baselines.planning.table_rule": "Table _look_up",
    "baselines.round_robin": "_next_turn",
    "baselines.savings": "Outlook debt_pressure is_behind saving saving_if_busy simple_index",
    "baselines.whittle": "Indices _Chains _Ladder index_of",
    "batch": "Batch",
    "drawing.history": "History Slot",
    "drawing.lanes": "Holder Lanes",
    "drawing.viewer": "Viewer",
    "engine.actions": "ActionCheck",
    "engine.batch": "Batch",
    "engine.members": "Members",
    "engine.next_networks": "NextNetworks",
    "engine.policy": "Constants bid winner",
    "engine.rules": "follow",
    "engine.shortlisting": "ShortlistBatch",
    "engine.stepping": "Episodes Shaping Signals Stage",
    "engine.tally": "Tally",
    "evaluation": "_Plan _replay",
    "live.reported": "Mirror",
    "model.blocks": "Blocks accepted_age has_news",
    "model.dynamics": "arrival_chance can_help",
    "model.events": "Script",
    "model.masks": "can_help vacancies",
    "model.parameters": "Form Layout Model Options",
    "model.selector": "Auction bid select winner",
    "relaxation.advantages": "tabled_advantage",
    "relaxation.dropping": "Node index_at",
    "relaxation.features": "Scratch appraise write_features",
    "relaxation.indices": "Indices",
    "relaxation.preempting": "",
    "relaxation.queueing": "",
    "relaxation.reduction": "Finder find",
    "relaxation.results": "Chains Relaxation Tables node_problem",
    "relaxation.scales": "Scales",
    "relaxation.shortlist": "node_at",
    "signals.advantages": "appraise tabled_advantage",
    "signals.features": "Scratch write_features",
    "signals.scales": "Scales",
    "signals.shortlist": "node_at",
    "support.streams": "uniform",
    "support.threads": "Split",
    "task_envs": "_SameNetwork",
}
"""What releases to 0.3.0 pickled of their insides. These need only load, for `upgrading` to read.

A name that is gone gives a `Placeholder`, so all of them are free to change or go.
"""


class Placeholder(tuple[Any, ...]):
    """Stands for any old object, named tuple or function, and keeps its attributes or fields."""

    def __new__(cls, *fields: Any) -> "Placeholder":
        """Take a named tuple's fields."""
        return super().__new__(cls, fields)


def _accept_other_fields(kind: Any) -> None:
    """Let a named tuple be unpickled with another number of fields than it has today.

    Unpickling calls only ``__new__``. A call of the class goes on to ``__init__``, and still fails.
    """
    strict = kind.__new__

    @functools.wraps(strict)
    def new(cls: Any, /, *fields: Any, **named: Any) -> Any:
        try:
            return strict(cls, *fields, **named)
        except TypeError:
            return tuple.__new__(cls, fields)

    def check(self: Any, /, *fields: Any, **named: Any) -> None:
        strict(type(self), *fields, **named)

    kind.__new__ = staticmethod(new)
    kind.__init__ = check


def _add_old_names(module: ModuleType) -> None:
    path = module.__name__.removeprefix(_PREFIX)
    internals = INTERNALS.get(path, "").split()
    own_lookup = vars(module).get("__getattr__")
    for name in internals:
        if hasattr(vars(module).get(name), "_fields"):
            _accept_other_fields(vars(module)[name])

    def lookup(name: str) -> Any:
        if name in internals:
            return Placeholder
        if path in MOVED and not name.startswith("__"):
            today = importlib.import_module(_PREFIX + MOVED[path])
            if hasattr(today, name):
                return getattr(today, name)
        if own_lookup:
            return own_lookup(name)
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    vars(module)["__getattr__"] = lookup


def _is_old(name: str) -> bool:
    path = name.removeprefix(_PREFIX)
    return name.startswith(_PREFIX) and (path in MOVED or path in INTERNALS)


class _Finder:
    """Adds the old names to each old path as it is imported. One that is gone begins empty."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if not _is_old(name):
            return None
        spec: Any = importlib.machinery.PathFinder.find_spec(name, path)
        if spec is None or spec.loader is None:
            return importlib.machinery.ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        execute = spec.loader.exec_module

        def exec_module(module: ModuleType) -> None:
            execute(module)
            _add_old_names(module)

        spec.loader.exec_module = exec_module
        return spec

    def create_module(self, spec: Any) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        _add_old_names(module)


def serve_old_paths() -> None:
    """Let ``import`` and ``pickle`` find the old names."""
    for name, module in list(sys.modules.items()):
        if _is_old(name):
            _add_old_names(module)
    sys.meta_path.insert(0, _Finder())
