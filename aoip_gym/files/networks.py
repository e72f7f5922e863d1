"""Network files: a table with one row per node, or TOML or JSON with `Network`'s fields."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from aoip_gym.fields import NETWORK_FIELDS, NODE_FIELDS, time_text
from aoip_gym.files.node_columns import node_columns
from aoip_gym.files.node_documents import document_fields
from aoip_gym.files.node_tables import NOTHING, table_fields
from aoip_gym.files.numbers import points_text
from aoip_gym.files.tables import read_table
from aoip_gym.files.text import parse_json, place_of, read_text, refuse_other_formats
from aoip_gym.files.writing import (
    VERSION_KEY,
    expanded,
    version_for,
    write_bytes,
    write_csv,
    write_json,
)
from aoip_gym.network import MAX_NODES, Network, fields_of
from aoip_gym.support.checks import InputError, choice, show

SUFFIXES = (".csv", ".tsv", ".toml", ".json")


def read_network(path: Path, encoding: str | None = None) -> Network:
    """Read a network file. Any suffix but .toml and .json means a table or a workbook."""
    text, places = "", list[str]()
    if path.suffix.lower() in (".toml", ".json"):
        text = read_text(path, encoding)
        fields = document_fields(path, text, _parsed(path, text))
    else:
        table = read_table(path, encoding, node_columns(), ["processing_time"], MAX_NODES)
        fields, places = table_fields(table)
    try:
        return Network(**fields)
    except InputError as error:
        field = next((name for name in fields if name in str(error)[:40]), "")
        node = re.match(r"\w+: node (\d+)", str(error))
        place = places[int(node[1])] if node and places else place_of(path, text, field)
        raise InputError(f"{place}: {error}") from None


def _parsed(path: Path, text: str) -> Any:
    try:
        return tomllib.loads(text) if path.suffix.lower() == ".toml" else parse_json(path, text)
    except (tomllib.TOMLDecodeError, RecursionError, InputError) as error:
        refuse_other_formats(path, text)
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path}: not valid TOML: {error}") from None


def _spelt(name: str, entry: Any) -> Any:
    """An entry for a format that has neither null nor pairs."""
    if isinstance(entry, tuple):
        return points_text(entry) if name == "penalties" else time_text(entry)
    return NOTHING if entry is None else entry


def save_network(network: Network, path: str | os.PathLike[str]) -> None:
    """Write a network as CSV, TSV, TOML or JSON, as the path's suffix says."""
    if not isinstance(network, Network):
        raise InputError(f"save_network takes a Network and then a path, not {show(network)}")
    path, fields, version = expanded(path), fields_of(network), version_for(network)
    suffix = choice("suffix", path.suffix.lower(), SUFFIXES)
    if suffix == ".json":
        write_json(path, fields, version)
        return
    spelt = {
        name: [_spelt(name, each) for each in fields[name]]
        for name in NODE_FIELDS
        if name in fields
    }
    if suffix == ".toml":
        write_bytes(path, tomli_w.dumps({VERSION_KEY: version} | fields | spelt).encode())
        return
    names_first = sorted(spelt, key=lambda name: name != "names")
    columns = {NODE_FIELDS[name].column: spelt[name] for name in names_first}
    for name in (each for each in NETWORK_FIELDS if each in fields):
        cell = str(fields[name]).lower() if isinstance(fields[name], bool) else fields[name]
        columns[name] = [cell] * len(network)
    rows = zip(*columns.values(), strict=True)
    write_csv(path, [dict(zip(columns, row, strict=True)) for row in rows], version)
