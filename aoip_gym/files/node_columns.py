"""The columns that a table of nodes may have, and which of those in a table count.

A table from an earlier format version may have a ``penalty`` in euros, or the ``channels`` of each
microphone. Unless it states the field's version, such a *later* column counts only if it has the
form of ours, and either way the user is told.
"""

import difflib
import re
import unicodedata
from typing import Any

from aoip_gym.files.headers import Heading
from aoip_gym.files.numbers import TRUTHS, UNSET, is_number
from aoip_gym.files.tables import HeadedTable
from aoip_gym.files.text import warn
from aoip_gym.files.writing import VERSION_KEY
from aoip_gym.network.fields import FIELDS, NETWORK_FIELDS, Field
from aoip_gym.network.penalties import KINDS, POINTS, POWER
from aoip_gym.support.checks import InputError, show

LATER = {field.column: field for field in FIELDS.values() if field.version > 2}
LABELS = ("sensor", "node")  # They hold the names, if nothing else does.

_TIME_UNIT = (
    r"\b([mnuµμ]?s|[mnuµμ]secs?|(milli|micro|nano)?sec\w*|min(s|utes?)?|hours?|[毫微]?秒)\b"
)
_IN_SLOTS = "must count slots; divide it by a slot's length"
_WHOLE = re.compile(r"[+-]?\d+([ ,.']\d{3})*([.,]0*)?(e\+?\d+)?")
_SHARE = "(rate|ratio|prob(ability)?|chance|fraction)"
_OF = "(packets?|pkt|frame|block|link|channel)"
_FAILURE = "(loss(es)?|error|erasure|drop|fail(ure)?|outage)"

_SPELLINGS = {
    "names": ("node name", "sensor name"),
    "processing_times": ("D", "D_i"),
    "weights": ("w", "w_i", "wt", "wgt"),
    "success_probabilities": ("success prob", "success rate", "success", "p", "p_i", "p_s"),
}
_PATTERNS = {
    "success_probabilities": f"pdr|prr|psr|{_OF}?(reliability|(delivery|reception){_SHARE})"
}
_NOT_IF = {
    "success_probabilities": (
        r"loss|lost|error|erasure|fail|drop|outage",
        "seems to hold losses; if so, head it 'loss'",
    ),
    "min_throughputs": (r"(/|per) ?s(ec\w*)?\b|hz|bps|pps|bit|byte", "must count packets per slot"),
}


def _heading(name: str, field: Field) -> Heading:
    """A lookalike of an option is not refused, since files from before the option have them."""
    timed = field.kind == "slots" and field.column not in LATER
    not_if = (_TIME_UNIT, _IN_SLOTS) if timed else _NOT_IF.get(name)
    spellings = name, *_SPELLINGS.get(name, ())
    return Heading(spellings, "warn" if field.option else "refuse", not_if, _PATTERNS.get(name))


HEADINGS = {
    **{field.column: _heading(name, field) for name, field in FIELDS.items()},
    **dict.fromkeys(LABELS, Heading(lookalike="ignore")),
    "loss": Heading(
        pattern=f"(mean|avg|average)?(per|bler|plr|fer|{_OF}?loss(es)?|{_OF}{_FAILURE}"
        f"|{_OF}?{_FAILURE}{_SHARE}|(p|{_SHARE}(of)?){_OF}?{_FAILURE})(per|bler|plr|01)?"
        f"|{_OF}?(lost|drops?|dropped){_OF}?(%|{_SHARE})"  # Otherwise they may be counts.
        "|paketverlust(rate)?|verlustrate|丢包率|パケットロス率?|パケット損失率",
        yields_to="success_probability",
    ),
    "count": Heading(
        pattern="count|quantity|qty|copies|instances|replicas|howmany|anzahl"
        "|(node|sensor|device)count|(n|num|no|number)(of)?(nodes|sensors|devices)"
    ),
    "unit": Heading(pattern="(time|d|processingtime)?units?|unitoftime|(zeit)?einheit|单位|単位"),
}


def check_units(table: HeadedTable) -> None:
    """Refuse a column of units that has one of time."""
    for place, text in table.cells("unit"):
        if re.fullmatch(_TIME_UNIT, text.strip(" ()[]."), re.IGNORECASE):
            raise InputError(f"{place} is {show(text)}, but a processing time {_IN_SLOTS}")


def without_prose(table: HeadedTable) -> HeadedTable:
    """A loose header, such as `quantity` or `reliability`, counts only above numbers."""
    prose = [
        name
        for name, index in table.columns.items()
        if name in HEADINGS and HEADINGS[name].fits(table.header[index])
        if not any(re.search(r"^\W*\d", text) for text in table.texts(index))
    ]
    return table.without(prose)


def without_foreign(table: HeadedTable) -> HeadedTable:
    """The table without those of the later columns that must mean something else."""
    present = {column: field for column, field in LATER.items() if column in table}
    unsure = [column for column, field in present.items() if field.version > table.version]
    for column in present:
        if column not in unsure and _has_time_unit(table, column):
            title = show(table.title(column))
            raise InputError(f"{table.sheet.name}: column {title} {_IN_SLOTS}")
    filled = {column: words for column in unsure if (words := _words(table, column))}
    reasons = {each: why for each in filled if (why := _foreign(table, each, filled[each]))}
    for column in filled:
        other = FIELDS[needed].column if (needed := present[column].needs) else None
        if other and (other in reasons or other not in table):
            reasons.setdefault(column, f"needs a column {other!r} of numbers beside it")
    for column, reason in reasons.items():
        warn(f"{table.sheet.name}: ignored {show(table.title(column))}, which to be used {reason}")
    return table.without(reasons)


def warn_of_new_meaning(table: HeadedTable, fields: dict[str, Any]) -> None:
    """Name the columns that make this another network than earlier releases read."""
    changing = {
        show(table.title(field.column)): field.version
        for name, field in FIELDS.items()
        if field.column in LATER and field.version > table.version and name in fields
        if {*([fields[name]] if name in NETWORK_FIELDS else fields[name])} != {field.default}
    }
    if changing:
        warn(
            f"{table.sheet.name}: the network takes {', '.join(changing)} from it, which earlier "
            f"releases ignored; confirm that with a {VERSION_KEY} of {max(changing.values())}, "
            "or else change the header"
        )


def _words(table: HeadedTable, column: str) -> set[str]:
    texts = (unicodedata.normalize("NFKC", text) for _, text in table.cells(column))
    return {text.strip().lower() for text in texts} - {*UNSET}


def _has_time_unit(table: HeadedTable, column: str) -> bool:
    title = show(table.title(column)).replace("_", " ")
    return LATER[column].kind == "slots" and bool(re.search(_TIME_UNIT, title, re.IGNORECASE))


def _foreign(table: HeadedTable, column: str, words: set[str]) -> str | None:
    """What a column lacks of the form of ours. Whether its values are valid is seen later."""
    kind = LATER[column].kind
    if _has_time_unit(table, column):
        return _IN_SLOTS
    if kind == "penalty" and not any(map(_resembles_penalty, words)):
        return "must hold penalties such as 'power 2' or 'deadline 30'"
    if kind == "levels" and not any(re.search(r"\d\W*[:=]\s*[\d.]", word) for word in words):
        return "must hold chances of arrival with their shares, such as 0.2:0.5 0.9:0.5"
    if isinstance(LATER[column].default, float):
        kind = "number"  # A mean time need not be whole.
    if kind == "number" and not all(map(is_number, words)):
        return "must hold numbers"
    if kind == "truth" and not words <= TRUTHS.keys():
        return "must hold true or false"
    if kind in ("count", "slots") and not all(map(_WHOLE.fullmatch, words)):
        return "must hold whole numbers"
    if kind != "truth" and column in NETWORK_FIELDS and len(words) > 1:
        return "must give the whole network's number, the same in each row"
    return None


def _resembles_penalty(word: str) -> bool:
    kinds = difflib.get_close_matches(re.split(r"[\W\d]", word)[0], KINDS[POWER:POINTS], cutoff=0.8)
    return bool(kinds or re.search(r"\d\W*:\s*\d.*\d\W*:\s*\d", word))
