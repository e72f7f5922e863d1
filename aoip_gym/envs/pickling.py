"""The recipe and the state of an environment."""

from typing import Any

from aoip_gym.engine.batch import Batch
from aoip_gym.network.fields import FIELDS
from aoip_gym.stored import upgrading
from aoip_gym.stored.recipes import State, Stored


class StoredEnv(Stored):
    """The base of an environment that plays a `Batch`, and may have one `Viewer` or several."""

    _batch: Batch

    def _recipe_arguments(self) -> State:
        """The networks themselves stand for the names, files and fields that gave them."""
        given = super()._recipe_arguments()
        arguments = {name: each for name, each in given.items() if name not in FIELDS}
        return arguments | {"network": self._batch.next_networks._first}

    def _follow_recipe(self, arguments: State) -> None:
        """The recipe lists each first network once. They decide the blocks, and nothing more."""
        first = arguments["network"]
        networks = [first[env % len(first)] for env in range(arguments.get("num_envs", 1))]
        super()._follow_recipe(arguments | {"network": networks if len(first) > 1 else first[0]})

    def _stored_state(self) -> State:
        state = super()._stored_state()
        if state.get("_viewer"):
            state["_viewer"] = state["_viewer"].saved()
        if "_viewers" in state:
            state["_viewers"] = [viewer.saved() for viewer in state["_viewers"]]
        return state

    def _restore_state(self, state: State) -> None:
        histories = state.pop("_viewers") if "_viewers" in state else [state.pop("_viewer", None)]
        viewers: Any = vars(self).get("_viewers") or [vars(self).get("_viewer")]
        super()._restore_state(state)
        for viewer, history in zip(viewers, histories, strict=False):
            if history:
                viewer.resume(self._batch, history)

    def _upgrade_pickle(self, attributes: State) -> tuple[State, State]:
        return upgrading.environment(attributes)
