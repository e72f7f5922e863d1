"""Agents on disk: plain tensors and a line of JSON, in one safetensors file. Never a pickle."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

from aoip_gym.agents.agent import Agent
from aoip_gym.agents.weights import LAYERS, Weights, checksum
from aoip_gym.catalogue.scenarios import NetworkLike
from aoip_gym.files.writing import VERSION_KEY, check_version, to_json, write_bytes
from aoip_gym.network.fields import MAX_NODES
from aoip_gym.support.checks import InputError, choice, show
from aoip_gym.support.paths import user_path

PRETRAINED = Path(__file__).with_name("pretrained.safetensors")
SHIPPED = {
    name: PRETRAINED.with_stem(name) for name in ("pretrained", "pretrained-1", "pretrained-2")
}
BEST = "best.safetensors"
LAST = "last.safetensors"
START = "start.safetensors"

_KEY = "aoip-gym"
_PLAIN = "plain"  # What files call `Weights.simpler`.
_COUNTS = {"shortlist": 0, "debt_limit": 0, "channels": 1}  # With their least values.
_MAX_BYTES = 2**30


def _parts(weights: Weights, prefix: str = "") -> tuple[dict[str, Any], dict[str, Any]]:
    """The header and the tensors. What format version 1 lacks is left out where it is unused."""
    header: dict[str, Any] = {"architecture": weights.architecture, "masked": weights.masked}
    names = (prefix + name for name in LAYERS[weights.architecture])
    tensors = dict(zip(names, weights.layers, strict=True))
    for name, least in _COUNTS.items():
        if getattr(weights, name) > least:
            header[name] = getattr(weights, name)
    if weights.auditions:
        header["auditions"] = True
    if weights.observed:
        header["observed"] = list(weights.observed)
    if weights.simpler:
        header[_PLAIN], more = _parts(weights.simpler, f"{prefix}{_PLAIN}.")
        tensors |= more
    return header, tensors


def _from_parts(header: dict[str, Any], file: Any, prefix: str = "") -> Weights:
    names = LAYERS[choice("architecture", header["architecture"], LAYERS)]
    layers = tuple(file.get_tensor(prefix + name).astype(np.float32) for name in names)
    counts = {name: header.get(name, least) for name, least in _COUNTS.items()}
    for name, count in counts.items():
        if type(count) is not int or not _COUNTS[name] <= count <= MAX_NODES:
            raise ValueError(f"its {name} is {show(count)}")
    simpler = _from_parts(header[_PLAIN], file, f"{prefix}{_PLAIN}.") if _PLAIN in header else None
    return Weights(
        header["architecture"],
        bool(header["masked"]),
        layers,
        simpler=simpler,
        auditions=bool(header.get("auditions")),
        observed=tuple(header.get("observed", ())),
        **counts,
    )


def to_bytes(weights: Weights) -> bytes:
    """The content of an agent's file."""
    header, tensors = _parts(weights)
    text = to_json(header | {"sha256": checksum(weights)}, weights.format_version)
    return safetensors.numpy.save(tensors, metadata={_KEY: text})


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
            weights = _from_parts(header, file)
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
    if isinstance(source, str) and source in SHIPPED:
        return read_weights(SHIPPED[source])
    path = user_path("source", source)
    if not path.exists():
        raise InputError(
            f"no agent at {str(source)!r}; give 'pretrained', a run folder or a .safetensors file"
        )
    if path.is_dir() and not (path / BEST).is_file():
        raise InputError(f"{path} has no {BEST}: it is no run folder, or has no checkpoint yet")
    return read_weights(path / BEST if path.is_dir() else path)


def load_agent(
    source: str | os.PathLike[str], network: NetworkLike, *, audition: bool = True
) -> Agent:
    """Return a trained agent as a policy that takes the default observation. It needs no torch.

    Args:
        source: ``"pretrained"`` for the shipped agent, ``"pretrained-1"`` or
            ``"pretrained-2"`` for that of release 0.1.0 or 0.2.0, a run folder for its best agent,
            or the path of a ``.safetensors`` file.
        network: Any network. But an MLP fits one number of nodes, and a model-free agent knows
            only the nodes that it learned on.
        audition: Whether the shipped agent may let a rule act in its place, which its
            ``hand_over`` then names. With False the weights alone act, on every network.
    """
    return Agent(find_weights(source), network, audition)
