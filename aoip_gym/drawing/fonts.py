"""Fonts for names in any script. Matplotlib draws a letter that its fonts lack as a box."""

import contextlib
import functools
from collections.abc import Iterable

import matplotlib
from matplotlib import font_manager
from matplotlib.ft2font import FT2Font


def _letters_in(path: str, letters: frozenset[str]) -> frozenset[str]:
    """Those that a font file can draw. A broken one, or one of boxes or bitmaps, has none."""
    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):
        return frozenset()
    if not font.scalable or "lastresort" in font.family_name.replace(" ", "").lower():
        return frozenset()
    return frozenset(letter for letter in letters if font.get_char_index(ord(letter)))


def _lacking(letters: frozenset[str], families: Iterable[str]) -> frozenset[str]:
    for family in families:
        properties = font_manager.FontProperties(family=[family])
        letters -= _letters_in(font_manager.findfont(properties), letters)
    return letters


@functools.lru_cache(maxsize=16)
def _installed_families(letters: frozenset[str]) -> tuple[str, ...]:
    """Few families that between them have as many of these letters as can be had."""
    manager = font_manager.fontManager
    known = {entry.fname for entry in manager.ttflist}
    # Matplotlib lists the fonts once, and so misses any that were installed since.
    for path in {*font_manager.findSystemFonts()} - known:
        if _letters_in(path, letters):
            with contextlib.suppress(OSError, RuntimeError, ValueError):
                manager.addfont(path)
    offers = {entry.name: _letters_in(entry.fname, letters) for entry in manager.ttflist}
    families = []
    for family in sorted(offers, key=lambda name: (-len(offers[name]), "Sans" not in name, name)):
        if offers[family] & letters:
            families.append(family)
            letters = _lacking(letters, [family])
    return tuple(families)


def families_for(names: Iterable[str]) -> list[str]:
    """The present font families, followed by installed ones for letters that those lack."""
    families = list(matplotlib.rcParams["font.family"])
    letters = frozenset(filter(str.isprintable, {*"".join(names)}))
    lacking = _lacking(letters, families)
    return [*families, *(_installed_families(lacking) if lacking else ())]


def drawable(name: str, otherwise: str) -> str:
    """A name on one line, if the present fonts have its letters. Call it in `styled(names)`."""
    line = "".join(letter if letter.isprintable() else " " for letter in name)
    return otherwise if _lacking(frozenset(line), matplotlib.rcParams["font.family"]) else line
