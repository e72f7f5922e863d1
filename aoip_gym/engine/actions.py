"""Checking users' actions, which a kernel would take on trust."""

import operator
from typing import Any, NamedTuple

import numpy as np

from aoip_gym.support.checks import InputError, show


class ActionCheck(NamedTuple):
    """For so many environments, each action has an entry from 0 to `idle` for each channel."""

    environments: int
    channels: int
    idle: int

    def of_all(self, actions: Any) -> Any:
        """One valid action per environment, or an error."""
        count, channels, idle = self
        given = np.asarray(actions)
        shape = (count, channels) if channels > 1 else (count,)
        if given.shape != shape or given.dtype.kind not in "iu":
            each = "integers" if channels == 1 else f"rows of {channels} integers"
            raise InputError(
                f"actions must be {count} {each}, one per environment, "
                f"not {given.dtype} of shape {given.shape}"
            )
        valid = given.astype(np.int64, copy=False)
        worst = valid.view(np.uint64).argmax()  # As unsigned, negative ones are huge.
        if not 0 <= valid.item(worst) <= idle:
            env = worst // channels
            raise InputError(f"environment {env}: {self.complaint(given[env].tolist())}")
        return valid

    def of_one(self, action: Any) -> Any:
        """A valid action as an int, or with several channels as a list of them, or an error."""
        _, channels, idle = self
        try:
            if channels == 1:
                if 0 <= (node := operator.index(action)) <= idle:
                    return node
            else:
                nodes = action.tolist() if isinstance(action, np.ndarray) else list(action)
                for node in nodes:
                    if not 0 <= operator.index(node) <= idle:
                        break
                else:
                    if len(nodes) == channels:
                        return nodes
        except TypeError:
            pass
        raise InputError(self.complaint(action))

    def complaint(self, action: object) -> str:
        """The message for an invalid action."""
        several = f"{self.channels} integers, one for each channel,"
        wanted = "an integer" if self.channels == 1 else several
        return f"action must be {wanted} from 0 to {self.idle} (idle), not {show(action)}"
