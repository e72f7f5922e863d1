"""Finding the rows of a table that sum up the others, by their words and their arithmetic."""

import re
import statistics
import unicodedata
from collections.abc import Callable, Sequence
from decimal import Decimal

_Aggregate = Callable[[Sequence[float]], float]
_Figures = Sequence[float | None]  # A row's number in each column that holds some.

_TOTALS = (
    r"(grand |sub-?|sous-)?tot(als?|aux|ales?|aal|alt)|(zwischen|gesamt)?summe|gesamt|insgesamt"
    r"|sum|summa|suma|soma|somme|razem|toplam|celkem|yhteensä|итого|всего|сумма"
    r"|[合小総总總][计計]|[总總]和|합계|소계|총계|รวม"
)
_MEANS = (
    r"mean|average|avg|mittel(wert)?|durchschnitt|moyenne|m[eé]dia|promedio|gemiddelde|среднее"
    r"|平均[值値]?|평균"
)
_WORDS: dict[_Aggregate, str] = {
    sum: rf"(.*\W)?({_TOTALS})(\W.*)?|overall|all|σ|∑|計",  # noqa: RUF001
    statistics.fmean: _MEANS,
    statistics.median: r"m[eé]dian[ae]?|медиана|中央値|中位数",
    max: r"m[aá]x(imum|imo)?|максимум|最大[值値]?",
    min: r"m[ií]n(imum|imo)?|минимум|最小[值値]?",
    lambda values: statistics.stdev(values) if values[1:] else 0: r"std?[. ]*(dev)?|sd",
    len: r"count|anzahl",
}
_PATTERNS = {kind: re.compile(rf"\W*({words})\W*") for kind, words in _WORDS.items()}
_MAX_WORDED = 200  # More than so many rows with such words are nodes that share a name.


def aggregate_named(label: str) -> _Aggregate | None:
    """The sum, mean or the like that a row with this label would hold."""
    word = unicodedata.normalize("NFKC", label).casefold().strip()
    return next((kind for kind, words in _PATTERNS.items() if words.fullmatch(word)), None)


def summary_label(row: Sequence[str]) -> str:
    """A row's first cell, if that is a word such as Total."""
    first = next(filter(str.strip, row), "")
    return first if aggregate_named(first) else ""


def _is(kind: _Aggregate, value: float, values: Sequence[float]) -> bool:
    """Whether a value is this aggregate, to the digits that it shows."""
    digits = -int(Decimal(repr(value)).as_tuple().exponent)
    rounding = 0.5 * 10.0**-digits if digits > 0 or kind is statistics.fmean else 0
    return abs(kind(values) - value) <= rounding + 1e-9 * abs(value)


def _columns(row: _Figures, others: Sequence[_Figures]) -> list[tuple[float, list[float]]]:
    """Each of a row's numbers, with those of the other rows in its column."""
    return [
        (value, values)
        for index, value in enumerate(row)
        if value is not None
        and (values := [each for other in others if (each := other[index]) is not None])
    ]


def _sums_up(row: _Figures, kind: _Aggregate, others: Sequence[_Figures]) -> bool:
    """Whether a column holds the aggregate that the row names, and most hold some aggregate."""
    columns = _columns(row, others)
    varied = [each for each in columns if kind is sum or len({*each[1]}) > 1] or columns
    if not any(_is(kind, *each) for each in varied):
        return False
    return 2 * sum(any(_is(any_, *each) for any_ in _WORDS) for each in columns) > len(columns)


def _by_word(
    rows: Sequence[_Figures], worded: dict[int, _Aggregate], can_be_node: Callable[[int], bool]
) -> set[int]:
    """Of the rows with a word, those that sum up all others, or the block above or below."""
    ordinary = [row for index, row in enumerate(rows) if index not in worded]
    edges = [-1, *worded, len(rows)]
    found = set()
    copies = set()
    for before, index, after in zip(edges, worded, edges[2:], strict=False):
        row = rows[index]
        kind = worded[index]
        blocks = (rows[before + 1 : index], rows[index + 1 : after], ordinary, rows[:index])
        if any(_sums_up(row, kind, block) for block in blocks):
            found.add(index)
            if kind in (max, min) and row in ordinary:
                copies.add(index)
        elif ordinary and (found or not any(row)) and not can_be_node(index):
            found.add(index)
    return set() if found == copies else found  # Alone, a twin of a node may be called Max.


def _evidence_of_sums(row: _Figures, others: Sequence[_Figures]) -> int:
    """In how many unlike columns a row is the sum, if in the rest it is some other aggregate."""
    columns = _columns(row, others)
    summed = [values for value, values in columns if len(values) > 1 and _is(sum, value, values)]
    if not summed or not _is(sum, *columns[0]):
        return 0
    for value, values in columns:
        if values not in summed and not (value <= 1 and _is(statistics.fmean, value, values)):
            return 0
    shapes = {tuple(round(each / (sum(values) or 1), 9) for each in values) for values in summed}
    return len(shapes) if len(others) > 2 or len({*summed[0]}) > 1 else 0


def summary_rows(
    rows: Sequence[_Figures],
    labels: list[list[str]],
    suspects: list[int],
    can_be_node: Callable[[int], bool],
) -> tuple[set[int], list[int]]:
    """Which of the `suspects` sum up other rows, and which are in doubt.

    A row's `labels` are its name and its first cell, if they are text.
    """
    worded = {i: kind for i in suspects for label in labels[i] if (kind := aggregate_named(label))}
    found = _by_word(rows, worded, can_be_node) if len(worded) <= _MAX_WORDED else set()
    doubtful = [index for index in worded if index not in found]
    rest = [index for index in range(len(rows)) if index not in found]
    first_and_last = {*rest[:1], *rest[-1:]}
    for index in first_and_last.intersection(suspects) - {*worded}:
        others = [rows[each] for each in rest if each != index]
        if evidence := _evidence_of_sums(rows[index], others):
            beyond_chance = evidence > 1 and len(others) > 2 and not labels[index]
            if beyond_chance or not can_be_node(index):
                found.add(index)
            else:
                doubtful.append(index)
    return found, doubtful
