"""What our spaces have beyond Gymnasium's."""

from typing import Any

import numpy as np
from gymnasium import spaces

LAYOUT_NOTE = "aoip_layout"
"""An attribute of every observation space: its `Layout`, as a plain tuple.

A model keeps its space, so it shows which blocks it learned on. Saved models have this name.
"""


class ArrayMaskedActions(spaces.MultiDiscrete):
    """Its `sample` also takes a mask as one array, where Gymnasium's insists on a tuple of rows."""

    def sample(self, mask: Any = None, **others: Any) -> Any:  # type: ignore[override]
        """A random action among those that the mask allows."""
        if isinstance(mask, np.ndarray):
            mask = tuple(mask)
        return super().sample(mask, **others)
