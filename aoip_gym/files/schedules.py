"""Schedule files: one cycle of actions, as JSON or as a table with one row per slot.

With several channels an action is a list, and in a table a slot has a row for each of its nodes.
"""

import itertools
import unicodedata
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from aoip_gym.files.headers import Heading
from aoip_gym.files.summaries import summary_label
from aoip_gym.files.tables import HeadedTable, read_table
from aoip_gym.files.text import checked_fields, parse_json, place_of, read_text, warn
from aoip_gym.files.writing import write_csv, write_json
from aoip_gym.network import Network, fields_of, format_version_of
from aoip_gym.support.checks import InputError, show, suggest, whole

SUFFIXES = (".json", ".csv", ".tsv")
MAX_SLOTS = 2**22

_IDLE = "idle"
_COLUMNS = {
    "slot": Heading(("slots", "time slot", "slot number", "time", "t")),
    "node": Heading(("nodes", "action", "actions", "sensor")),
    "name": Heading(lookalike="ignore"),
}
_NOTES = ("network", "solver", "average_aoip", "average_penalty", "proven_optimal")


def write_schedule(
    path: Path, network: Network, cycle: list[Any], notes: Mapping[str, Any]
) -> None:
    """Write a cycle. JSON keeps the network and the `notes` too."""
    if path.suffix.lower() == ".json":
        document = {**notes, "network": fields_of(network), "cycle": cycle}
        write_json(path, document, format_version_of(network))
        return
    rows = [{"node": node} for node in (*range(len(network)), _IDLE)]
    if network.names:
        rows = [row | {"name": name} for row, name in zip(rows, (*network.names, ""), strict=True)]
    lines = [{"slot": slot} | rows[n] for slot, action in enumerate(cycle) for n in _listed(action)]
    write_csv(path, lines, format_version_of(network) if network.channels > 1 else 1)


def _listed(action: Any) -> list[Any]:
    return action if isinstance(action, list) else [action]


def _action(place: str, nodes: list[int], network: Network) -> Any:
    """The action that sends these nodes, and leaves the other channels idle."""
    if (spare := network.channels - len(nodes)) < 0:
        raise InputError(
            f"{place} lists {len(nodes)} nodes, but the network has {network.channels} channel(s)"
        )
    nodes = nodes + [len(network)] * spare
    return nodes if network.channels > 1 else nodes[0]


def read_schedule(
    path: Path, network: Network | None, encoding: str | None = None
) -> tuple[Network, list[Any]]:
    """Read a cycle for this network or, given None, for the one in the file."""
    if path.suffix.lower() != ".json":
        most = MAX_SLOTS * (network.channels if network else 1)
        table = read_table(path, encoding, _COLUMNS, ["node", "name"], most)
        network = _needed(path, network)
        return network, _from_table(table, network)
    text = read_text(path, encoding)
    document = parse_json(path, text)
    document = {"cycle": document} if isinstance(document, list) else document
    fields = checked_fields(path, text, document, "cycle", _NOTES)
    if "network" in fields:
        try:
            own = Network(**fields["network"])
        except (InputError, TypeError) as error:
            raise InputError(f"{place_of(path, text, 'network')}: {error}") from None
        _check_same_nodes(path, own, network or own)
        network = network or own
    network = _needed(path, network)
    cycle = fields["cycle"]
    place = place_of(path, text, "cycle")
    if not isinstance(cycle, list) or not 0 < len(cycle) <= MAX_SLOTS:
        raise InputError(f"{place}: cycle must list 1 to {MAX_SLOTS:,} actions, not {show(cycle)}")
    size = len(network)
    actions = []
    for slot, action in enumerate(cycle):
        entry = f"{place}: entry {slot} of cycle"
        nodes = [size if each == _IDLE else whole(entry, each, 0, size) for each in _listed(action)]
        actions.append(_action(entry, nodes, network))
    if "solver" not in fields:  # Ours may give node 0 up, under a deadline.
        _check_numbering(path, {each for action in cycle for each in _listed(action)}, size)
    return network, actions


def _composed(name: str) -> str:
    """One spelling for an accent, which macOS may store apart from its letter."""
    return unicodedata.normalize("NFC", name)


def _check_same_nodes(path: Path, own: Network, given: Network) -> None:
    if len(own) != len(given):
        raise InputError(f"{path} is for {len(own)} nodes, and the network has {len(given)}")
    for node, names in enumerate(zip(own.names or (), given.names or (), strict=False)):
        if _composed(names[0]) != _composed(names[1]):
            raise InputError(
                f"{path} calls node {node} {show(names[0])}, and the network {show(names[1])}"
            )
    if (own.processing_times, own.weights) != (given.processing_times, given.weights):
        warn(f"{path} was made for other processing times or weights")


def _check_numbering(path: object, numbers: set[Any], size: int) -> None:
    if size in numbers and 0 not in numbers:
        raise InputError(
            f"{path}: the nodes seem to be numbered from 1, but they count from 0 to "
            f"{size - 1}; write {_IDLE!r} for a slot with no transmission"
        )


def _needed(path: Path, network: Network | None) -> Network:
    if network is None:
        raise InputError(f"{path} does not say which network it is for; give --network")
    return network


def _from_table(table: HeadedTable, network: Network) -> list[Any]:
    size = len(network)
    column = "node" if "node" in table else "name"
    repeats = Counter(network.names or ())
    named = {name: node for node, name in enumerate(network.names or ())}
    _check_last_row(table, named)
    cycle: list[int] = []
    numbered = set()
    spellings = {_composed(name): name for name in named}
    for place, cell in table.cells(column, blanks=False):
        text = cell if cell in named else spellings.get(_composed(cell), cell)
        is_name = text in named and not text.isdigit()  # A plain number never is one.
        if column == "node" and text.lstrip("+-")[:1].isdigit() and not is_name:
            cycle.append(whole(place, table.number(place, text), 0, size))
            numbered.add(cycle[-1])
            if named.get(text, cycle[-1]) != cycle[-1] and "name" not in table:
                raise InputError(
                    f"{place} is {text}, which is also the name of node {named[text]}; "
                    "head the column 'name' if it holds names, or add such a column"
                )
        elif repeats[text] == 1 and (column == "name" or text != _IDLE):
            cycle.append(named[text])
        elif repeats[text] > 1:
            raise InputError(f"{place}: {repeats[text]} nodes are called {show(text)}")
        elif text.strip().lower() == _IDLE:
            cycle.append(size)
        else:
            raise InputError(
                f"{place} is {show(text)}, which is no node's number or name; "
                + suggest(text, [*named, _IDLE])
            )
    _check_numbering(table.sheet.name, numbered | ({*cycle} - {size}), size)
    table.warn_of_ignored_numbers("each row is one slot")
    if column == "node" and "name" in table and network.names:
        for (place, name), node in zip(table.cells("name"), cycle, strict=True):
            said = _composed(name.strip())
            if said and node < size and said != _composed(network.names[node].strip()):
                raise InputError(
                    f"{place} is {show(name)}, but node {node} is {show(network.names[node])}"
                )
    if "slot" in table:
        return _in_slot_order(table, cycle, network)
    for (line, _), (following, _) in itertools.pairwise(table.rows):
        if following > line + 1:
            raise InputError(
                f"{table.sheet.place(line + 1)} is blank; remove it, or write {_IDLE!r}"
            )
    return [_action(table.sheet.name, [node], network) for node in cycle]


def _check_last_row(table: HeadedTable, named: Mapping[str, int]) -> None:
    if (first := summary_label(table.rows[-1][1]).strip()) and first not in named:
        raise InputError(
            f"{table.place(-1)}: {show(first)} looks like a row that sums up the others; "
            "remove the row, or change that cell"
        )


def _in_slot_order(table: HeadedTable, cycle: list[int], network: Network) -> list[Any]:
    """Sort by the column of slots, which counts up from 0 or 1 and leaves none out."""
    cells = table.cells("slot", blanks=False)
    slots = [(whole(place, table.number(place, slot), 0), place) for place, slot in cells]
    order = sorted(range(len(slots)), key=lambda row: slots[row][0])
    first = min(slots[order[0]][0], 1)
    actions: list[Any] = []
    for slot, group in itertools.groupby(order, key=lambda row: slots[row][0]):
        rows = list(group)
        expected = first + len(actions)
        if slot != expected or (len(rows) > 1 and network.channels == 1):
            if slot == expected:
                fault = f"{slot} appears twice"
                _, place = slots[rows[1]]
            else:
                fault = f"{expected} is missing"
                _, place = slots[rows[0]]
            raise InputError(f"{place} {fault}; give one row per slot, with {_IDLE!r} if unused")
        actions.append(_action(f"{slots[rows[-1]][1]} {slot}", [cycle[r] for r in rows], network))
    return actions
