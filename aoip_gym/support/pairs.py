"""Numbers in text, and tables of pairs however users spell them."""

from typing import Any

from aoip_gym.support.checks import InputError, show


def number_in(text: str) -> float | str:
    """The number that a text spells, or else the text, for a check to refuse."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def pairs_in(
    field: str, value: Any, wanted: str, example: dict[int, float]
) -> list[tuple[Any, Any]]:
    """The pairs in a mapping, a list of pairs, or a text such as ``2:0.9 16:0.1``."""
    if isinstance(value, str):
        pairs: Any = [list(map(number_in, each.split(":"))) for each in value.split()]
    else:
        pairs = value.items() if hasattr(value, "items") else value
    try:
        return [(number_in(key) if isinstance(key, str) else key, entry) for key, entry in pairs]
    except (TypeError, ValueError):
        shown = pairs_text(example.items()) if isinstance(value, str) else example
        raise InputError(f"{field} must be {wanted} such as {shown}, not {show(value)}") from None


def pairs_text(pairs: Any) -> str:
    """Pairs as a table's cell."""
    return " ".join(f"{key}:{entry}" for key, entry in pairs)
