"""The options that say how to read logs, which `aoip fit` and `aoip evaluate` share."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from aoip_gym.cli.options import MANY

if TYPE_CHECKING:
    from aoip_gym.logs.series import NodeSeries

Words = Annotated[list[str] | None, MANY]


@Parameter(name="*", group="Logs")
@dataclass(frozen=True, kw_only=True)
class LogOptions:
    """What to read besides the latencies, and how."""

    deliveries: Words = None
    """One trace per node: the sequence numbers that arrived, or a column of 0 and 1. 'none' stands
    for a link that never loses."""
    unit: Words = None
    """That of latencies whose header has none: s, ms, us or ns. From here to --spacing, each option
    takes one value, or one per file with 'none' for a gap."""
    column: Words = None
    """The header of the latencies, or their position from 1. END-START is the time between two
    columns of timestamps."""
    decimal: Words = None
    """The latencies' decimal mark, '.' or ',', if the log leaves it in doubt."""
    skip: Annotated[list[int] | None, MANY] = None
    """How many latencies to leave out at the start, as a warm-up."""
    max_latency: Words = None
    """Leave out latencies above this, such as 500ms."""
    delivery_column: Words = None
    """Like --column, for a trace. status=0 also says what an arrival is."""
    spacing: Words = None
    """The time between a trace's packets, such as 100ms. One slot by default."""
    by: Words = None
    """The column that names devices, each of which becomes a node. Give several if the logs call it
    differently."""

    def read(self, latencies: list[str], slot: str, encoding: str | None) -> list["NodeSeries"]:
        """Each node's series."""
        from aoip_gym.logs.series import read_series

        given = {
            name: words if name in ("skip", "by") else with_gaps(words)
            for name, words in vars(self).items()
        }
        return read_series(latencies, slot=slot, encoding=encoding, **given)


NO_LOGS = LogOptions()


def with_gaps(words: list[str] | None) -> Any:
    """The words, with None for each 'none'."""
    return words and [None if word.lower() == "none" else word for word in words]
