"""A comparison as a paper's table, with a line for each method and a column for each network."""

import math
from typing import NamedTuple

from aoip_gym.experiments.means import failure_of, mean_of
from aoip_gym.experiments.printing import HANDED_OVER, MARKS, UNMET, marks_of
from aoip_gym.experiments.scores import summary_of, untrained_rows
from aoip_gym.experiments.tracks import CENTRAL, Help, help_in
from aoip_gym.support.rows import Rows, grouped

_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\n": " "}
    | {"[": "{[}", "*": "{*}"}  # At the start of a line, the break before would take these.
    | {"±": r"$\pm$"}
)
_LATEX_MARKS = {UNMET: "$^*$", HANDED_OVER: r"$^\dagger$"}


class Cell(NamedTuple):
    """A figure as it is shown. The least `rank` of a column is its best, and NaN never is."""

    text: str
    rank: float = math.nan
    marks: str = ""
    best: bool = False


class Line(NamedTuple):
    """A method's cells. Those of its untrained start follow in a line of their own."""

    name: str
    help: Help
    cells: list[Cell]


class Tabulation(NamedTuple):
    """A table in no format yet. Lines with the same help are next to each other."""

    caption: str
    headers: list[str]
    lines: list[Line]
    corner: str = "Method"


def sheet_of(rows: Rows, suite: str = "") -> Tabulation:
    """The costs in these rows. If they are a suite's, its scores and the gaps instead."""
    networks = list(grouped(rows, "network"))
    lines = []
    for method, own in grouped(rows, "method").items():
        lines.append(Line(method, help_in(own), _cells(own, networks, suite)))
        if untrained := untrained_rows(own):
            lines.append(
                Line(f"{method}, untrained", help_in(own), _cells(untrained, networks, suite))
            )
    helps = [line.help for line in lines]
    lines.sort(key=lambda line: (line.help.track, helps.index(line.help)))
    lines.sort(key=lambda line: line.help == CENTRAL)
    _mark_the_best([line for line in lines if line.help != CENTRAL])
    if not suite:
        return Tabulation("The mean cost over the seeds, with its 95% interval.", networks, lines)
    caption = (
        f"The mean score on {suite} with its 95% interval, the interquartile mean, and the "
        "percentage above each task's reference."
    )
    return Tabulation(caption, ["Score", "IQM", *networks], lines)


def _cells(rows: Rows, networks: list[str], suite: str) -> list[Cell]:
    runs = grouped(rows, "network")
    cells = [_cell(runs[name], bool(suite)) if name in runs else Cell("") for name in networks]
    if not suite:
        return cells
    summary = summary_of(rows)
    score = round(summary["score"], 3)
    iqm = round(summary["iqm"], 3)
    interval = f"({summary['low']:.2f}-{summary['high']:.2f})"
    marks = marks_of([summary])
    return [Cell(f"{score:.3f} {interval}", -score, marks), Cell(f"{iqm:.3f}", -iqm, marks), *cells]


def _cell(runs: Rows, as_gap: bool) -> Cell:
    """Figures are ranked as they are shown, so that those which look equal are."""
    marks = marks_of(runs)
    if failure := failure_of(runs):
        return Cell(failure, marks=marks)
    mean = mean_of(runs)
    if as_gap:
        text = f"{100 * mean['gap']:z.1f}"
        rank = float(text)
    else:
        cost = mean["average_penalty"]
        decimals = max(3 - math.floor(math.log10(abs(cost) or 1)), 0)  # For four digits.
        text = f"{cost:.{decimals}f}"
        rank = float(text)
        if not math.isnan(mean["ci95"]):
            text += f" ± {mean['ci95']:.{decimals}f}"
    return Cell(text, math.nan if UNMET in marks else rank, marks)


def _mark_the_best(lines: list[Line]) -> None:
    for column, cells in enumerate(zip(*(line.cells for line in lines), strict=True)):
        least = min((cell.rank for cell in cells if not math.isnan(cell.rank)), default=math.nan)
        for line, cell in zip(lines, cells, strict=True):
            line.cells[column] = cell._replace(best=cell.rank == least)


def latex_of(sheet: Tabulation) -> str:
    """A ``tabular`` for the package booktabs, under its caption as a comment."""
    width = 1 + len(sheet.headers)

    def across(text: str) -> str:
        return rf"\multicolumn{{{width}}}{{l}}{{{text}}} \\"

    def row(cells: list[str]) -> str:
        return " & ".join(cells) + r" \\"

    caption = " ".join(sheet.caption.split())  # A comment ends with its line.
    text = [f"% {caption}", rf"\begin{{tabular}}{{l*{{{width - 1}}}{{r}}}}", r"\toprule"]
    text.append(row([header.translate(_LATEX) for header in (sheet.corner, *sheet.headers)]))
    last_help = None
    for line in sheet.lines:
        if line.help != last_help:
            text.append(r"\midrule")
            if line.help.track:
                text.append(across(rf"\emph{{{str(line.help).translate(_LATEX)}}}"))
        last_help = line.help
        text.append(row([line.name.translate(_LATEX), *map(_latex_cell, line.cells)]))
    text.append(r"\bottomrule")
    for mark, meaning in MARKS.items():
        if any(mark in cell.marks for line in sheet.lines for cell in line.cells):
            text.append(across(rf"\footnotesize {_LATEX_MARKS[mark]}{meaning}"))
    return "\n".join([*text, r"\end{tabular}", ""])


def _latex_cell(cell: Cell) -> str:
    text = cell.text.translate(_LATEX).replace("-", "--")
    if cell.text.startswith("-"):  # A minus sign, and no range.
        text = text.replace("--", "$-$", 1)
    if cell.best:
        text = rf"\textbf{{{text}}}"
    return text + "".join(_LATEX_MARKS[mark] for mark in cell.marks)
