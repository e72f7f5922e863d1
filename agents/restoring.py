"""Going on from a ``model.zip`` that anyone may have written.

Stable-Baselines3's ``load`` runs the zip's pickles, and ``torch.load(weights_only=True)`` could be
made to corrupt memory before torch 2.10. So neither reads it. The index of each part is read as
plain data, and numbers are copied only into tensors whose shapes come from our own model.
"""

import collections
import io
import json
import math
import pickle
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm

from aoip_gym.support.checks import InputError, whole

_MAX_BYTES = 2**30


class _Index(pickle.Unpickler):
    """Reads what ``torch.save`` wrote and imports nothing. A tensor becomes a tuple of facts."""

    def find_class(self, module: str, name: str) -> Any:
        stand_ins = {
            "collections.OrderedDict": collections.OrderedDict,
            "torch.FloatStorage": "float32",
            "torch._utils._rebuild_tensor_v2": lambda *facts: facts,
        }
        if f"{module}.{name}" not in stand_ins:
            raise ValueError(f"it holds {module}.{name}, which is no tensor")
        return stand_ins[f"{module}.{name}"]

    def persistent_load(self, pid: Any) -> Any:
        return pid


def _unpacked(archive: zipfile.ZipFile, name: str) -> bytes:
    if (size := archive.getinfo(name).file_size) > _MAX_BYTES:
        raise ValueError(f"{name} unpacks to over 1 GB")
    with archive.open(name) as member:
        return member.read(size)


class _ZippedWeights:
    """A state dictionary in the zip, which is a zip itself."""

    def __init__(self, content: bytes) -> None:
        self._archive = zipfile.ZipFile(io.BytesIO(content))
        self._root = self._archive.namelist()[0].partition("/")[0]
        self.index = _Index(io.BytesIO(_unpacked(self._archive, f"{self._root}/data.pkl"))).load()

    def tensor(self, facts: Any, shape: tuple[int, ...]) -> torch.Tensor:
        (_, _, key, *_), offset, stored_shape, *_ = facts
        if stored_shape != shape:
            raise ValueError("its weights have other shapes")
        content = _unpacked(self._archive, f"{self._root}/data/{key}")
        numbers = np.frombuffer(content, "<f4", math.prod(shape), 4 * whole("offset", offset, 0))
        if not np.isfinite(numbers).all():
            raise ValueError("its weights are not finite numbers")
        return torch.tensor(numbers.reshape(shape))


def _restore_weights(policy: torch.nn.Module, part: _ZippedWeights) -> None:
    shapes = {name: tuple(each.shape) for name, each in policy.state_dict().items()}
    if shapes.keys() != part.index.keys():
        raise ValueError("it has other layers")
    policy.load_state_dict({name: part.tensor(part.index[name], shapes[name]) for name in shapes})


def _restore_adam(optimiser: torch.optim.Optimizer, part: _ZippedWeights) -> None:
    """Take the moments. The options stay those that the run's settings give."""
    for number, weights in enumerate(optimiser.param_groups[0]["params"]):
        if stored := part.index["state"].get(number):
            shapes = {"step": ()} | dict.fromkeys(("exp_avg", "exp_avg_sq"), tuple(weights.shape))
            optimiser.state[weights] = {
                name: part.tensor(stored[name], shape) for name, shape in shapes.items()
            }


def restore(model: BaseAlgorithm, path: Path) -> None:
    """Give a model from `build_model` the weights, the optimiser and the step count in a zip."""
    with path.open("rb") as file:
        try:
            archive = zipfile.ZipFile(file)
            steps = json.loads(_unpacked(archive, "data"))["num_timesteps"]
            model.num_timesteps = whole("its step count", steps, 0)
            _restore_weights(model.policy, _ZippedWeights(_unpacked(archive, "policy.pth")))
            _restore_adam(
                model.policy.optimizer, _ZippedWeights(_unpacked(archive, "policy.optimizer.pth"))
            )
        except Exception as error:  # Damaged zips and pickles raise errors of nearly every type.
            cause = str(error).partition("\n")[0] or type(error).__name__
            raise InputError(f"{path} is damaged, or is not this run's: {cause}") from None
