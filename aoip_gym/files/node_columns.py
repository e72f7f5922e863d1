"""The columns that a table of nodes may have. Those of the fields follow from `FIELDS`."""

from typing import Any

from aoip_gym.fields import FIELDS
from aoip_gym.files.headers import Column

TIME_UNIT = r"\b([mnuµμ]?s|[mnuµμ]secs?|(milli|micro|nano)?sec\w*|min(s|utes?)?|hours?|[毫微]?秒)\b"
IN_SLOTS = "must count slots; divide it by a slot's length"

LABELS = ("sensor", "node")  # They hold the names, if nothing else does.

_SHARE = "(rate|ratio|prob(ability)?|chance|fraction)"
_OF = "(packets?|pkt|frame|block|link|channel)"
_FAILURE = "(loss(es)?|error|erasure|drop|fail(ure)?|outage)"
_SLOTS = (TIME_UNIT, IN_SLOTS)

_OTHER_HEADERS: dict[str, dict[str, Any]] = {
    "names": {"spellings": ("node name", "sensor name")},
    "processing_times": {"spellings": ("D", "D_i"), "not_if": _SLOTS},
    "weights": {"spellings": ("w", "w_i", "wt", "wgt")},
    "success_probabilities": {
        "spellings": ("success prob", "success rate", "success", "p", "p_i", "p_s"),
        "pattern": f"pdr|prr|psr|{_OF}?(reliability|(delivery|reception){_SHARE})",
        "not_if": (
            r"loss|lost|error|erasure|fail|drop|outage",
            "seems to hold losses; if so, head it 'loss'",
        ),
    },
    "burst_lengths": {"not_if": _SLOTS},
    "sample_periods": {"not_if": _SLOTS},
    "sample_phases": {"not_if": _SLOTS},
    "min_throughputs": {
        "not_if": (r"(/|per) ?s(ec\w*)?\b|hz|bps|pps|bit|byte", "must count packets per slot")
    },
}


def node_columns() -> dict[str, Column]:
    """Every column, by its header. A lookalike of an option is not refused, as it never was."""
    columns = {}
    for name, field in FIELDS.items():
        others = dict(_OTHER_HEADERS.get(name, {}))
        others["spellings"] = (name, *others.get("spellings", ()))
        columns[field.column] = Column(lookalike="warn" if field.option else "refuse", **others)
    return columns | {
        **dict.fromkeys(LABELS, Column(lookalike="ignore")),
        "loss": Column(
            pattern=f"(mean|avg|average)?(per|bler|plr|fer|{_OF}?loss(es)?|{_OF}{_FAILURE}"
            f"|{_OF}?{_FAILURE}{_SHARE}|(p|{_SHARE}(of)?){_OF}?{_FAILURE})(per|bler|plr|01)?"
            f"|{_OF}?(lost|drops?|dropped){_OF}?(%|{_SHARE})"  # Otherwise they may be counts.
            "|paketverlust(rate)?|verlustrate|丢包率|パケットロス率?|パケット損失率",
            yields_to="success_probability",
        ),
        "count": Column(
            pattern="count|quantity|qty|copies|instances|replicas|howmany|anzahl|(node|sensor|device)count"
            "|(n|num|no|number)(of)?(nodes|sensors|devices)"
        ),
        "unit": Column(
            pattern="(time|d|processingtime)?units?|unitoftime|(zeit)?einheit|单位|単位"
        ),
    }
