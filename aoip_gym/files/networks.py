"""Network files: CSV or TSV with one row per node, and TOML or JSON with `Network`'s fields."""

import dataclasses
import os
import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from aoip_gym.fields import NODE_FIELDS
from aoip_gym.files.headers import Column
from aoip_gym.files.numbers import is_number
from aoip_gym.files.tables import read_table
from aoip_gym.files.text import checked_fields, parse_json, place_of, read_text
from aoip_gym.files.writing import VERSION_KEY, version_for, write_bytes, write_csv, write_json
from aoip_gym.network import MAX_NODES, ON_BUSY, Network, fields_of
from aoip_gym.support.checks import InputError, choice, show

SUFFIXES = (".csv", ".tsv", ".toml", ".json")

_FIELDS = {
    "name": "names",
    "processing_time": "processing_times",
    "weight": "weights",
    "success_probability": "success_probabilities",
}
_LABELS = ("sensor", "node")  # They hold the names, if nothing else does and they are not numbers.
_COLUMNS = {
    "name": Column(("names", "node name", "sensor name")),
    "processing_time": Column(
        ("processing times", "D", "D_i"),
        not_if=(
            r"\b([mnuµμ]?s|(milli|micro)?sec\w*|min\w*)\b",
            "must count slots; divide it by a slot's length",
        ),
    ),
    "weight": Column(("weights", "w", "w_i", "wt", "wgt")),
    "success_probability": Column(
        ("success probabilities", "success prob", "success rate", "success", "p", "p_i", "p_s"),
        not_if=(
            r"loss|lost|error|erasure|fail|drop|outage",
            "seems to hold losses; give 1 - loss as success_probability",
        ),
    ),
    "on_busy": Column(),
    **dict.fromkeys(_LABELS, Column(guarded=False)),
}


def read_network(path: Path, encoding: str | None = None) -> Network:
    """Read a network file. Any suffix but .toml and .json means a table."""
    text, suffix = read_text(path, encoding), path.suffix.lower()
    if suffix in (".toml", ".json"):
        try:
            document = tomllib.loads(text) if suffix == ".toml" else parse_json(path, text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(f"{path}: not valid TOML: {error}") from None
        if isinstance(document, dict) and "cycle" in document:
            raise InputError(f"{path} holds a schedule, not a network; give it as --schedule")
        required, *optional = (field.name for field in dataclasses.fields(Network))
        fields = checked_fields(path, text, document, required, optional)
    else:
        fields, text = _table_fields(path, text), ""
    try:
        return Network(**fields)
    except InputError as error:
        field = next((name for name in fields if name in str(error)[:40]), "")
        raise InputError(f"{place_of(path, text, field)}: {error}") from None


def _table_fields(path: Path, text: str) -> dict[str, Any]:
    table = read_table(path, text, _COLUMNS, ["processing_time"], MAX_NODES)
    fields: dict[str, Any] = {}
    for column, field in _FIELDS.items():
        if column in table.columns:
            entries = table.cells(column) if column == "name" else table.numbers(column)
            fields[field] = [NODE_FIELDS[field].check(*entry) for entry in entries]
    for column in (each for each in _LABELS if each in table.columns):
        labels = [cell for _, cell in table.cells(column, blanks=True)]
        if all(labels) and not any(map(is_number, labels)):
            fields.setdefault("names", labels)
    if unset := [each for each in ("weight", "success_probability") if each not in table.columns]:
        table.warn_of_ignored_numbers(f"every {' and '.join(unset)} is 1")
    for place, cell in table.cells("on_busy") if "on_busy" in table.columns else ():
        try:
            model = choice("value", cell.strip().lower(), ON_BUSY)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        if fields.setdefault("on_busy", model) != model:
            raise InputError(f"{place} is {show(cell)}, but all nodes must have the same")
    return fields


def save_network(network: Network, path: str | os.PathLike[str]) -> None:
    """Write a network as CSV, TSV, TOML or JSON, as the path's suffix says."""
    if not isinstance(network, Network):
        raise InputError(f"save_network takes a Network and then a path, not {show(network)}")
    path = Path(path).expanduser()
    suffix, fields = choice("suffix", path.suffix.lower(), SUFFIXES), fields_of(network)
    version = version_for(network)
    if suffix == ".json":
        write_json(path, fields, version)
    elif suffix == ".toml":
        write_bytes(path, tomli_w.dumps({VERSION_KEY: version, **fields}).encode())
    else:
        columns = {column: fields[field] for column, field in _FIELDS.items() if field in fields}
        columns["on_busy"] = [network.on_busy] * len(network)
        rows = zip(*columns.values(), strict=True)
        write_csv(path, [dict(zip(columns, row, strict=True)) for row in rows], version)
