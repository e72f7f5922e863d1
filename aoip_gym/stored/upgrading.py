"""From the attributes that 0.1.0, 0.2.0 and 0.3.0 pickled, to today's arguments and states.

All here reads layouts that can no longer change, so it names them itself and imports none of them.
"""

import collections
import pickle
import pkgutil
from typing import Any

import numpy as np

from aoip_gym.stored.recipes import State

_BLOCKS = ("aoiu", "busy", "progress", "aoip", "serving", "waiting")  # Those of 0.1.0.
_FIGURES_1 = ("reward", "average_aoip", "lower_bound", "wasteful", "delivered", "slots", "total")
_FIGURES_3 = (
    *("reward", "lower_bound", "average_aoip", "cost", "average_penalty"),
    *("total", "total_penalty", "slots"),
)
_DEBT_UNIT = 2**30
_SURPRISES = ("overruns", "early_finishes", "losses", "samples", "harvests")
_POLICY_INTERNALS = {
    *("_rule", "_parameters", "_size", "_widths", "_blocks", "_units", "_memory_size"),
    *("_known_period", "_sees_debts", "_places", "_listing", "_feature_count", "_width"),
    *("_weights", "_seen", "_creditor", "network", "periods", "basic_times", "max_aoip"),
}

_Stage = collections.namedtuple("_Stage", "model shaping states actions streams")
_Episodes = collections.namedtuple("_Episodes", "model signals states actions traffic streams")
_Mirror = collections.namedtuple("_Mirror", "model states surprises")
_Slot = collections.namedtuple("_Slot", "number action outcome state")
_LaterSlot = collections.namedtuple("_LaterSlot", "number outcomes on_air holders state")
_Agent1 = collections.namedtuple("_Agent1", "nodes table constants on_busy masked layers")
_Agent2 = collections.namedtuple("_Agent2", "model relaxation scales masked blocks nodes mlp guard")
_Tally = collections.namedtuple("_Tally", "counts shifts peak_sums peaks")


def _named(kind: Any, old: tuple[Any, ...]) -> Any:
    """The first fields of an old named tuple, by the names that they had."""
    return kind(*old[: len(kind._fields)])


def environment(state: State) -> tuple[State, State]:
    """Any kind of environment. Its plain attributes have kept their names."""
    batch = dict(vars(state["_batch"]))
    saved = _batch(batch)
    state["_batch"] = saved
    arguments = {
        "network": saved["next_networks"]["_first"],
        "start": batch["start"],
        "reward": "regret" if batch["_regret"] else "aoip",
        "observation": "features" if batch["_features"] else "default",
        "shortlist": batch.get("_length"),
        "render_mode": state.get("render_mode"),
    }
    if "_viewer" in state:
        state["_viewer"] = _viewer(state["_viewer"])
        state.pop("_actions", None)
        return arguments, state

    limit = batch.get("limit", batch.get("_limit"))
    arguments["num_envs"] = batch["count"]
    arguments["max_episode_steps"] = -1 if limit == np.inf else limit
    if "_members" in state:
        state["_members"] = vars(state["_members"])
    elif state["_rngs"]:
        state["_members"] = {"_rngs": state["_rngs"]}
    if "_viewers" in state:
        arguments["autoreset_mode"] = state["autoreset_mode"]
        state["_viewers"] = [_viewer(each) for each in state["_viewers"]]
    elif "_returns" not in state and not batch["_regret"]:
        state["_returns"] = -saved["figures"]["total"]
    return arguments, state


def _batch(old: State) -> State:
    if "episodes" in old:
        episodes = _named(_Episodes, old["episodes"])
        states = episodes.states
        streams = episodes.streams
        figures = dict(zip(_FIGURES_3, old["figures"], strict=True))
    elif "stage" in old:
        stage = _named(_Stage, old["stage"])
        states = stage.states
        streams = stage.streams
        figures = {name: old["figures"][name] for name in old["figures"].dtype.names}
    else:
        states = old["states"]
        streams = old["_streams"]
        figures = dict(zip(_FIGURES_1, old["figures"], strict=True))

    upcoming = {"_first": old["networks"], "_sources": {}}
    if old["_generator"] is not None:
        upcoming["_sources"] = dict.fromkeys(range(old["count"]), old["_generator"])
    if "next_networks" in old:
        known = vars(old["next_networks"])
        upcoming = {
            "_first": known["_first"] or old["networks"],
            "_sources": known["_sources"],
            "task": known.get("_task"),
        }
    return {
        "networks": old["networks"],
        "next_networks": upcoming,
        "blocks": dict(zip(old.get("blocks", _BLOCKS), states.swapaxes(0, 1), strict=False)),
        "hidden": {"streams": streams},
        "figures": figures,
    }


def _viewer(old: Any) -> State | None:
    if old is None or old.history is None:
        return None
    history = vars(old.history)
    state = {
        name: history[name] for name in ("played", "average", "averages", "_stride", "caption")
    }
    if "lanes" not in history:
        return state | {"slots": [_slot(_named(_Slot, each)) for each in history["slots"]]}
    lanes = vars(history["lanes"])
    return state | {
        "slots": [_named(_LaterSlot, each)._asdict() for each in history["slots"]],
        "lanes": {"on_air": lanes["_on_air"], "serving": lanes["_serving"]},
    }


def _slot(old: Any) -> State:
    outcomes = {} if old.outcome == "idle" else {old.action: old.outcome}
    return _LaterSlot(old.number, outcomes, list(outcomes), [], old.state)._asdict()


def policy(old: State) -> tuple[State, State]:
    """Any policy that its network describes."""
    state = {name: each for name, each in old.items() if name not in _POLICY_INTERNALS}
    if "probabilities" not in old and "_stand_in" not in old:
        state.pop("notes", None)  # They are made anew.
    return {"network": old["network"]}, state


def cycle(old: State) -> Any:
    """A schedule's actions, or None for an `Optimal` that followed a table."""
    if "_known_period" not in old:
        return None
    parameters = old["_parameters"]
    if isinstance(parameters, np.ndarray):
        return parameters[0]
    actions = [each for each in parameters if getattr(each, "dtype", None) == np.int64][-1]
    return actions.ravel() if old["network"].channels == 1 else actions


def weights(old: State) -> State:
    """The fields of an agent's `Weights`. Before 0.3.0 it had only what its kernel read."""
    if "_weights" in old:
        fields = vars(old["_weights"])
        return {name: each for name, each in fields.items() if name not in ("plain", "auditions")}
    if "_places" not in old:
        first = _named(_Agent1, old["_parameters"])
        architecture = "mlp" if len(first.layers) == 3 else "nodes"
        return {"architecture": architecture, "masked": first.masked, "layers": first.layers}

    # Wide layers were transposed, and their outputs were padded.
    second = _named(_Agent2, old["_parameters"])
    if second.mlp:
        outputs = (len(second.mlp[1]) - 1, len(second.mlp[2]) - 1, old["_places"] + 1)
        layers = [layer.T[:count] for layer, count in zip(second.mlp, outputs, strict=True)]
    else:
        *wide, node, idle = second.nodes
        layers = [*(layer.T[: len(node) - 1] for layer in wide), node[None], idle[None]]
    return {
        "architecture": "mlp" if second.mlp else "nodes",
        "masked": second.masked,
        "layers": tuple(map(np.ascontiguousarray, layers)),
        "shortlist": old["_places"] if old["_listing"] else 0,
        "debt_limit": second.guard[0] // _DEBT_UNIT if second.guard else 0,
    }


def _rebuilt(network: Any, score: bytes, threshold: float) -> Any:
    """What the pickle of an `IndexPolicy` called."""
    kind = pkgutil.resolve_name("aoip_gym.baselines:IndexPolicy")
    return kind(network, pickle.loads(score), threshold=threshold)


def evaluation(state: State) -> State:
    """An `Evaluation` or a `Replay`."""
    state.setdefault("average_penalty", state["average_aoip"])
    state.setdefault("node_throughputs", np.full(len(state["network"]), np.nan))
    if "_replay" in state:
        played, _, seed, *_ = state.pop("_replay").args
        state["_run"] = {"policy": played, "seed": seed}
    if "_tally" in state:
        state["_tally"] = _named(_Tally, state["_tally"])._asdict()
    return state


def scheduler(old: State) -> tuple[State, State]:
    """A `Scheduler`. Its arrays had a draft first, and then what was kept."""
    mirror = _named(_Mirror, old["_mirror"])
    surprises = dict(zip(_SURPRISES, mirror.surprises[1].tolist(), strict=True))
    blocks = dict(zip(old["policy"]._blocks, mirror.states[1], strict=True))
    held = np.sign(blocks["progress"]) + np.sign(blocks.get("waiting", 0))
    return {"policy": old["policy"]}, {
        "slot": old["slot"],
        "blocks": blocks,
        "surprises": surprises | {"skipped_slots": old["_skipped"]},
        "memory": old["_memory"],
        "records": {"unfinished": held},
        "_senders": old["_senders"],
    }
