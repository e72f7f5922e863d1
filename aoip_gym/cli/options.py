"""The options that several commands share."""

import functools
import re
import warnings
from dataclasses import dataclass, make_dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from aoip_gym.agents.storage import SHIPPED, load_agent
from aoip_gym.baselines import Schedule
from aoip_gym.baselines.catalogue import POLICIES, build_policy
from aoip_gym.catalogue.scenarios import FIELDS, SCENARIOS, load_network
from aoip_gym.files.schedules import read_schedule
from aoip_gym.files.writing import make_folder
from aoip_gym.network import Network
from aoip_gym.network.fields import NETWORK_FIELDS, NODE_FIELDS, ON_BUSY
from aoip_gym.support.checks import InputError, choice
from aoip_gym.support.pairs import number_in
from aoip_gym.support.paths import user_path

MANY = Parameter(consume_multiple=1)
Json = Annotated[bool, Parameter(help="Print nothing but JSON.", show_default=False)]
POLICY_NAMES = ", ".join(POLICIES) + ", or your own as module:name"


_WORDS = {"none": None, "true": True, "false": False}
_SCENARIO_NAMES = ", ".join(name for name in SCENARIOS if not re.fullmatch(r"paper-\d+", name))


@dataclass(frozen=True, kw_only=True)
class _NetworkSource:
    network: Annotated[
        str | None,
        Parameter(help=f"A file, or a scenario: {_SCENARIO_NAMES}, paper-5 to paper-200."),
    ] = None


def flag_of(name: str) -> str:
    """The flag that sets a field of `Network`."""
    return "--" + name.replace("_", "-")


def _flag(name: str) -> tuple[str, Any, None]:
    """A field's flag."""
    if field := NODE_FIELDS.get(name):
        text = f"{field.help} One value, or one per node." if field.shared else field.help
        return name, Annotated[list[str] | None, MANY, Parameter(help=text)], None
    field = NETWORK_FIELDS[name]
    text = f"{field.help} Write true or false." if field.kind == "truth" else field.help
    kind: Any = Literal[ON_BUSY] if name == "on_busy" else str
    return name, Annotated[kind | None, Parameter(help=text)], None


def value_of(flag: str, word: str) -> Any:
    """What a word on the command line spells: a number, None, a truth value, or else itself."""
    if "," in word:
        raise InputError(f"{flag} {word}: write plain numbers, and put spaces between several")
    return _WORDS.get(word.lower(), number_in(word))


def _typed(name: str, words: str | list[str]) -> Any:
    """A flag's words as the argument of `Network`."""
    if name == "names":
        return words
    if isinstance(words, str):
        return value_of(flag_of(name), words)
    if name == "penalties":
        words = _joined_penalties(words)
    if name == "fading":
        words = _joined_levels(words)
    entries = [value_of(flag_of(name), word) for word in words]
    return entries[0] if len(entries) == 1 and NODE_FIELDS[name].shared else entries


def _joined_penalties(words: list[str]) -> list[str]:
    """A penalty needs no quotes: in ``power 2 log``, the number goes with the word before it."""
    joined: list[str] = []
    for word in words:
        if joined and joined[-1].isalpha() and not isinstance(number_in(word), str):
            joined[-1] += f" {word}"
        else:
            joined.append(word)
    return joined


def _joined_levels(words: list[str]) -> list[str]:
    """Levels need no quotes either: a link's levels go on until their shares add up to 1."""
    joined: list[str] = []
    for word in words:
        shares = map(number_in, re.findall(r":(\S+)", joined[-1]) if joined else [])
        total = sum(share for share in shares if not isinstance(share, str))
        if 0 < total < 0.999 and word.count(":") == 1:
            joined[-1] += f" {word}"
        else:
            joined.append(word)
    return joined


_FieldFlags: Any = make_dataclass("_FieldFlags", map(_flag, FIELDS), frozen=True, kw_only=True)


@Parameter(name="*", group="Network")
@dataclass(frozen=True, kw_only=True)
class FieldOptions(_FieldFlags):
    """A flag for each field of a network."""

    encoding: str | None = None
    """For a file that is neither Unicode nor Windows-1252."""

    @property
    def fields(self) -> dict[str, Any]:
        """The arguments of `Network` that the user gave."""
        given = {name: getattr(self, name) for name in FIELDS}
        return {name: _typed(name, words) for name, words in given.items() if words is not None}


@Parameter(name="*", group="Network")
@dataclass(frozen=True, kw_only=True)
class NetworkOptions(FieldOptions, _NetworkSource):
    """Which network to work on."""

    @property
    def given(self) -> bool:
        """Whether the user named a network."""
        return self.network is not None or self.processing_times is not None

    @functools.cached_property
    def _named(self) -> Network | None:
        """The network before the other flags change it. A file is read only once."""
        if self.processing_times is None:
            source = self.network
            return None if source is None else load_network(source, encoding=self.encoding)
        if self.network is not None:
            raise InputError("give either a network or processing times, not both")
        return Network(**self.fields)

    def resolve(self, default: str | Network = "paper-example") -> Network:
        """The network that these options describe."""
        return load_network(self._named or default, **self.fields)

    def name(self, default: str = "paper-example") -> str:
        """What the network was called before the flags changed it."""
        return self.network or (default if self.processing_times is None else "network")

    def title(self, default: str = "paper-example", stored: Network | None = None) -> str:
        """Its name, and the fields that the flags changed. `stored` is the default, if no name."""
        before = self._named or stored or load_network(default)
        after = self.resolve(before)
        changed = [name for name in FIELDS if getattr(before, name) != getattr(after, name)]
        name = self.name(default)
        return f"{name} (changed {', '.join(changed)})" if changed else name


NO_NETWORK = NetworkOptions()


def check_policy_names(names: list[str]) -> None:
    """Refuse a name that is no baseline's, unless it is a user's ``module:name``."""
    for name in (each for each in names if each in SHIPPED):
        raise InputError(f"{name!r} is an agent; write --agent {name}")
    for name in (each for each in names if ":" not in each):
        if name.endswith(".py"):
            raise InputError(f"say which function or class in {name} to use: {name}:NAME")
        choice("policy", name, POLICIES)


def choose_network(
    options: NetworkOptions, agents: list[str], schedule: Path | None
) -> tuple[str, Network, dict[str, Any]]:
    """A title, the network, and the schedule by its name if there is one.

    Unless a network is given, it is that of the schedule or of the first run folder.
    """
    network = options.resolve() if options.given else None
    name = "paper-example"
    stored = None
    schedules = {}
    if schedule is not None:
        stored, cycle = read_schedule(schedule, network, options.encoding)
        name = f"the network in {schedule}"
        network = options.resolve(stored)
        schedules[schedule.name] = Schedule(network, cycle)
    paths = [user_path("--agent", each) for each in agents if each not in SHIPPED]
    if network is None and paths and (found := _first_run(paths)):
        name, stored = found
    return options.title(name, stored), options.resolve(stored or name), schedules


def _first_run(paths: list[Path]) -> tuple[str, Network] | None:
    """A name and the network, of the first of these agents that lies in a run folder."""
    from aoip_gym.agents.run_folder import RUN, RunFolder  # Only now, to start sooner.

    folders = (each if each.is_dir() else each.parent for each in paths)
    folder = next((each for each in folders if (each / RUN).exists()), None)
    if folder is None:
        return None
    run, learned_in = RunFolder.read(folder)
    if learned_in:
        warnings.warn(
            f"{folder} learned in a {learned_in}, but these figures have the plain network's "
            "physics and cost; for its own, use evaluate(agent, env) in Python",
            stacklevel=1,
        )
    return f"the network in {folder}", run.network


def build_policies(
    network: Network, names: list[str], agents: list[str], seed: int
) -> dict[str, Any]:
    """The agents, and then the policies with these names."""
    check_policy_names(names)
    policies: dict[str, Any] = {each: load_agent(each, network) for each in agents}
    return policies | {name: _build(name, network, seed) for name in names}


def _build(name: str, network: Network, seed: int) -> Any:
    if name in POLICIES:
        return build_policy(name, network, seed)
    from aoip_gym.experiments.own_policies import build_own, find_policy

    return build_own(name, find_policy(name), network, seed)


def check_output(path: Path, suffixes: tuple[str, ...], force: bool, flag: str = "--out") -> None:
    """Refuse an output file before the work is done, not after."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{flag} {path} must end in {' or '.join(suffixes)}")
    if path.exists() and not force:
        raise InputError(f"{path} exists; name another, or replace it with --force")
    make_folder(path.parent)
