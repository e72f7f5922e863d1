"""`aoip sweep`."""

import contextlib
import logging
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter, Token

from aoip_gym.agents.settings import Algorithm
from aoip_gym.agents.storage import SHIPPED
from aoip_gym.baselines.catalogue import PAPERS_POLICIES
from aoip_gym.catalogue.suite import SUITES, task_with_id
from aoip_gym.cli import output
from aoip_gym.cli.options import (
    MANY,
    POLICY_NAMES,
    FieldOptions,
    Json,
    NetworkOptions,
    check_policy_names,
    flag_of,
    value_of,
)
from aoip_gym.experiments.comparison import LOGGER, compare
from aoip_gym.experiments.published import published_label, read_published
from aoip_gym.experiments.store import LATEX
from aoip_gym.experiments.table import Table
from aoip_gym.network.fields import NODE_FIELDS
from aoip_gym.support.checks import InputError, choice
from aoip_gym.support.rows import grouped

_NO_CHANGES = FieldOptions()


def _by_flag(_: Any, tokens: Sequence[Token]) -> list[list[str]]:
    """The words after each use of a flag."""
    groups: list[list[str]] = []
    for token in tokens:
        if token.index == 0:
            groups.append([])
        groups[-1].append(token.value)
    return groups


def command(
    *,
    network: Annotated[list[str] | None, MANY] = None,
    vary: Annotated[list[str] | None, MANY, Parameter(converter=_by_flag)] = None,
    policy: Annotated[
        list[str] | None,
        MANY,
        Parameter(help=f"Any of {POLICY_NAMES}. With no method at all, the paper's three."),
    ] = None,
    algorithm: Annotated[list[Algorithm] | None, MANY] = None,
    model_free: bool = False,
    agent: Annotated[list[str] | None, MANY] = None,
    seeds: Annotated[tuple[int, ...], MANY] = (0, 1, 2),
    steps: int | None = None,
    slots: int = 1_000_000,
    observation: Literal["state", "features"] | None = None,
    published: bool = False,
    versus: str | None = None,
    latex: bool = False,
    changes: FieldOptions = _NO_CHANGES,
    out: Path = Path("sweep"),
    redo: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    json: Json = False,
) -> int:
    """Run a grid of networks x methods x seeds. Run it again to go on where it stopped.

    Args:
        network: Scenarios, files, or a benchmark suite: suite, suite-hard, suite-unseen,
            suite-unknown or suite-access.
        vary: A field and the values to try, such as: --vary success-probabilities 0.3 0.6 0.9.
            Or write success-probabilities=0.3,0.6,0.9.
            'nodes' varies the size. A second --vary gives a panel for each of its values.
        algorithm: Algorithms to train, with the settings of `aoip train`.
        model_free: Also train an agent as `aoip train --model-free` does.
        agent: Trained agents: 'pretrained', run folders or .safetensors files.
        seeds: Each seeds training, losses, the randomized policy and the planner.
        steps: Slots to train for, in place of the default.
        slots: How many slots to measure, unless a run repeats.
        observation: What your own models and functions take.
        published: Add our own rows for the suites' tasks, without running them.
        versus: Also show each method's paired difference from this one.
        latex: Print the table as LaTeX.
        out: The folder for the results.
        redo: Run again the results in that folder which another version made.
        workers: Local processes; by default one per core that we may use.
        scheduler: A Dask scheduler's address, such as tcp://127.0.0.1:8786, in place of those.
    """
    if steps is not None and not (algorithm or model_free):
        raise InputError("--steps is for training; add --algorithm or --model-free")
    if latex and json:
        raise InputError("give either --latex or --json")
    check_policy_names(policy or [])
    methods: dict[str, Any] = {name: name for name in policy or ()}
    methods |= {name: {"algorithm": name, "steps": steps} for name in algorithm or ()}
    methods |= {name: name if name in SHIPPED else Path(name) for name in agent or ()}
    if model_free:
        methods["model-free"] = {"model_free": True, "steps": steps}
    if not (methods or published):
        methods = {name: name for name in PAPERS_POLICIES}
    if versus is not None:  # Before anything runs.
        ours = grouped(read_published(), "method") if published else {}
        choice("--versus", versus, [*methods, *(published_label(name, methods) for name in ours)])
    varied = _varied(vary or [], changes)
    networks = _networks(network or [], changes)
    try:
        with _showing_the_log():
            table = compare(
                methods,
                networks,
                vary=varied,
                seeds=seeds,
                slots=slots,
                observation=observation,
                published=published,
                out=out,
                redo=redo,
                workers=workers,
                scheduler=scheduler,
            )
    except KeyboardInterrupt:
        raise KeyboardInterrupt("run the same command to go on") from None
    if json:
        _print_json(table, versus)
    else:
        _print_text(table, versus, latex, out)
    own = [row for row in table.rows if not row.get("published")]
    if failed := sum(bool(row["error"]) for row in own):
        output.say(f"{failed} of {len(own)} jobs failed; a rerun tries them again.", stderr=True)
    return 1 if failed else 0


def _print_json(table: Table, versus: str | None) -> None:
    document = {"results": table.rows, "means": table.means}
    if table.tasks:
        document["summary"] = table.summary
    if versus is not None:
        document["versus"] = table.versus(versus)
    output.print_json(document)


def _print_text(table: Table, versus: str | None, latex: bool, out: Path) -> None:
    """With `latex`, standard output holds nothing else, so that it can go to a file."""
    output.say(table.to_latex() if latex else str(table))
    if versus is not None:
        output.say(f"\n{table.versus(versus)}", stderr=latex)
    files = f"\nEvery result is in {out / 'results.csv'}, a paper's table in {out / LATEX}"
    if table.means:
        files += f", and the figure in {out / 'means.png'} and .pdf"
    output.say(files, stderr=latex)


def _varied(groups: Sequence[Sequence[str]], changes: FieldOptions) -> dict[str, list[Any]]:
    varied = {}
    for word, *values in (each for words in groups for each in _fields_and_values(words)):
        name = word.replace("-", "_")
        if name in varied or name in changes.fields:
            raise InputError(f"{word} is given twice; put all its values after one --vary {word}")
        varied[name] = [value_of(f"--vary {word}", each) for each in values]
    return varied


def _fields_and_values(words: Sequence[str]) -> list[Sequence[str]]:
    """Spell ``x=1,2`` as ``x 1 2``. Only that form has commas, so ``x 1,5`` is never misread."""
    if "=" not in words[0]:
        return [words]
    groups: list[list[str]] = []
    for word in words:
        if "=" in word:
            groups.append(word.split("=", 1))
        else:
            groups[-1].append(word)
    for group in groups:
        values = " ".join(group[1:])  # A value may hold spaces, as fading levels do.
        if "," in values:
            group[1:] = [each.strip() for each in values.split(",")]
    return [[word for word in group if word] or ["="] for group in groups]


def _is_fixed(name: str) -> bool:
    return name in SUITES or task_with_id(name) is not None


def _networks(names: list[str], changes: FieldOptions) -> dict[str, Any]:
    """The networks by title, as the flags change them."""
    if not names and changes.processing_times is None:
        raise InputError("give --network, with scenarios, files or 'suite'")
    for name, value in changes.fields.items():
        if any(map(_is_fixed, names)):
            raise InputError(f"the suite's tasks are fixed, and {flag_of(name)} would change them")
        if isinstance(value, list) and NODE_FIELDS[name].shared:
            flag = flag_of(name)
            output.say(
                f"{flag} gives each node of one network its own value. For a network with each "
                f"value, write --vary {flag[2:]} {' '.join(getattr(changes, name))}",
                stderr=True,
            )
    networks: dict[str, Any] = {}
    sources: Sequence[str | None] = names or (None,)
    for source in sources:
        if source is not None and _is_fixed(source):
            networks[source] = source
        else:
            options = NetworkOptions(network=source, **vars(changes))
            networks[options.title()] = options.resolve()
    return networks


@contextlib.contextmanager
def _showing_the_log() -> Iterator[None]:
    """Print what `compare` logs. A batch system's file gets a line per job, in place of a bar."""
    handler = logging.StreamHandler(sys.stderr)
    level = LOGGER.level
    LOGGER.addHandler(handler)
    LOGGER.setLevel(logging.INFO if sys.stderr.isatty() else logging.DEBUG)
    try:
        yield
    finally:
        LOGGER.removeHandler(handler)
        LOGGER.setLevel(level)
