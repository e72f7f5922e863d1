"""The columns that came with format version 3, whose headers older files may use otherwise.

A table from before may have a ``penalty`` in euros, or the ``channels`` of each microphone. Unless
it states version 3, such a column counts only if it has the form of ours, and either way the user
is told.
"""

import dataclasses
import difflib
import re
import unicodedata
import warnings
from typing import Any

from aoip_gym.fields import FIELDS, NETWORK_FIELDS
from aoip_gym.files.node_columns import IN_SLOTS, TIME_UNIT
from aoip_gym.files.numbers import is_number
from aoip_gym.files.tables import Table
from aoip_gym.files.writing import VERSION_KEY
from aoip_gym.penalties import KINDS, POINTS, POWER
from aoip_gym.support.checks import InputError, show

_VERSION = 3
LATER = {field.column: name for name, field in FIELDS.items() if field.version >= _VERSION}

UNSET = ("", "none", "null", "n/a", "na", "-", "\u2013", "\u2014")
TRUTHS = dict.fromkeys(("true", "yes", "1", "wahr", "vrai", "verdadero"), True)
TRUTHS |= dict.fromkeys(("false", "no", "0", "falsch", "faux", "falso"), False)

_BATTERY = ("battery_size", "harvest_probability")
_WHOLE = re.compile(r"[+-]?\d+([ ,.']\d{3})*([.,]0*)?(e\+?\d+)?")


def stated_version(table: Table) -> int:
    """The version in a table's first row that has one, which the reader has checked; or else 1."""
    cells = table.cells(VERSION_KEY, blanks=True) if VERSION_KEY in table.columns else ()
    return next((int(text.strip()[0]) for _, text in cells if text.strip()), 1)


def without_foreign(table: Table, version: int) -> Table:
    """The table without those of the later columns that must mean something else."""
    present = [column for column in LATER if column in table.columns]
    if version >= _VERSION:
        if "transmission_time" in present and _has_time_unit(table):
            raise InputError(
                f"{table.path}: column {_title(table, 'transmission_time')} {IN_SLOTS}"
            )
        return table
    reasons = {column: reason for column in present if (reason := _foreign(table, column))}
    for column, other in (_BATTERY, _BATTERY[::-1]):
        if (
            column in present
            and _words(table, column)
            and (other in reasons or other not in present)
        ):
            reasons.setdefault(column, f"needs a column {other!r} of numbers beside it")
    for column, reason in reasons.items():
        title = _title(table, column)
        warnings.warn(f"{table.path}: ignored {title}, which to be used {reason}", stacklevel=2)
    columns = {name: index for name, index in table.columns.items() if name not in reasons}
    return dataclasses.replace(table, columns=columns)


def warn_of_new_meaning(table: Table, version: int, fields: dict[str, Any]) -> None:
    """Name the columns that make this another network than earlier releases read."""
    changing = [
        _title(table, column)
        for column, name in LATER.items()
        if name in fields
        and any(
            entry != FIELDS[name].default
            for entry in ([fields[name]] if name in NETWORK_FIELDS else fields[name])
        )
    ]
    if changing and version < _VERSION:
        warnings.warn(
            f"{table.path}: the network takes {', '.join(changing)} from it, which 0.2.0 ignored; "
            f"confirm that with a {VERSION_KEY} of {_VERSION}, or else change the header",
            stacklevel=2,
        )


def _title(table: Table, column: str) -> str:
    return show(table.header[table.columns[column]].strip())


def _words(table: Table, column: str) -> set[str]:
    texts = (unicodedata.normalize("NFKC", text) for _, text in table.cells(column, blanks=True))
    return {text.strip().lower() for text in texts} - {*UNSET}


def _has_time_unit(table: Table) -> bool:
    return bool(re.search(TIME_UNIT, _title(table, "transmission_time").replace("_", " "), re.I))


def _foreign(table: Table, column: str) -> str | None:
    """What a column lacks of the form of ours. Whether its values are valid is seen later."""
    if not (words := _words(table, column)):
        return None
    if column == "penalty":
        ours = any(map(_resembles_penalty, words))
        return None if ours else "must hold penalties such as 'power 2' or 'deadline 30'"
    if column == "transmission_time" and _has_time_unit(table):
        return IN_SLOTS
    if column == "harvest_probability":
        return None if all(map(is_number, words)) else "must hold numbers"
    if column == "foresight":
        return None if words <= TRUTHS.keys() else "must hold true or false"
    if not all(map(_WHOLE.fullmatch, words)):
        return "must hold whole numbers"
    same = len(words) == 1 or column not in NETWORK_FIELDS
    return None if same else "must give the whole network's number, the same in each row"


def _resembles_penalty(word: str) -> bool:
    kinds = difflib.get_close_matches(re.split(r"[\W\d]", word)[0], KINDS[POWER:POINTS], cutoff=0.8)
    return bool(kinds or re.search(r"\d\W*:\s*\d.*\d\W*:\s*\d", word))
