"""The action space of ``array_masks=True``."""

from typing import Any

import numpy as np
from gymnasium import spaces


class ArrayMaskedActions(spaces.MultiDiscrete):
    """Its `sample` also takes a mask as one array, where Gymnasium's insists on a tuple of rows."""

    def sample(self, mask: Any = None, **others: Any) -> Any:  # type: ignore[override]
        """A random action among those that the mask allows."""
        if isinstance(mask, np.ndarray):
            mask = tuple(mask)
        return super().sample(mask, **others)
