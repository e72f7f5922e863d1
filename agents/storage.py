"""Agents on disk: plain tensors and a line of JSON, in one safetensors file. Never a pickle."""

import hashlib
import json
import os
from pathlib import Path

import numpy as np
import safetensors
import safetensors.numpy

from aoip_gym.agents.agent import LAYERS, Agent, Weights
from aoip_gym.files.writing import VERSION_KEY, check_version, to_json, write_bytes
from aoip_gym.scenarios import NetworkLike
from aoip_gym.support.checks import InputError, choice, show
from aoip_gym.support.paths import user_path

PRETRAINED = Path(__file__).with_name("pretrained.safetensors")
BEST = "best.safetensors"
LAST = "last.safetensors"

_KEY = "aoip-gym"
_MAX_BYTES = 2**30


def checksum(weights: Weights) -> str:
    """A digest of everything that decides the agent's actions."""
    digest = hashlib.sha256(f"{weights.architecture} {weights.masked}".encode())
    for layer in weights.layers:
        digest.update(layer.astype("<f4").tobytes())
    return digest.hexdigest()


def to_bytes(weights: Weights) -> bytes:
    """The content of an agent's file."""
    header = {
        "architecture": weights.architecture,
        "masked": weights.masked,
        "sha256": checksum(weights),
    }
    tensors = dict(zip(LAYERS[weights.architecture], weights.layers, strict=True))
    return safetensors.numpy.save(tensors, metadata={_KEY: to_json(header)})


def save_weights(weights: Weights, path: Path) -> None:
    """Write an agent's file."""
    write_bytes(path, to_bytes(weights))


def read_weights(path: Path) -> Weights:
    """Read an agent's file, or say what is wrong with it."""
    if path.suffix == ".zip":
        raise InputError(f"{path}: a zip can hold code, so it is not read; give its run folder")
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(f"{path} is over 1 GB, so it is no agent")
    try:
        with safetensors.safe_open(path, framework="numpy") as file:
            header = json.loads((file.metadata() or {})[_KEY])
            check_version(path, header[VERSION_KEY])
            names = LAYERS[choice("architecture", header["architecture"], LAYERS)]
            layers = tuple(file.get_tensor(name).astype(np.float32) for name in names)
        weights = Weights(header["architecture"], bool(header["masked"]), layers)
        if checksum(weights) != header["sha256"]:
            raise ValueError("its checksum does not match")
    except InputError:
        raise
    except (safetensors.SafetensorError, KeyError, TypeError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is damaged, or is no aoip-gym agent: {cause}") from None
    return weights


def find_weights(source: str | os.PathLike[str]) -> Weights:
    """The weights that `load_agent` means by `source`."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"an agent's source must be a name or a path, not {show(source)}")
    path = PRETRAINED if source == "pretrained" else user_path("source", source)
    if not path.exists():
        raise InputError(
            f"no agent at {str(source)!r}; give 'pretrained', a run folder or a .safetensors file"
        )
    if path.is_dir() and not (path / BEST).is_file():
        raise InputError(f"{path} has no {BEST}: it is no run folder, or has no checkpoint yet")
    return read_weights(path / BEST if path.is_dir() else path)


def load_agent(source: str | os.PathLike[str], network: NetworkLike) -> Agent:
    """Return a trained agent as a policy that takes the default observation. It needs no torch.

    Args:
        source: ``"pretrained"`` for the shipped agent, a run folder for its best agent, or
            the path of an agent's ``.safetensors`` file.
        network: Any network, unless the agent is an MLP, which fits one number of nodes.
    """
    return Agent(find_weights(source), network)
