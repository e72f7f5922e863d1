"""The options that several commands share."""

from dataclasses import dataclass, make_dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from aoip_gym.agents.storage import SHIPPED, load_agent
from aoip_gym.baselines import Schedule
from aoip_gym.baselines.catalogue import POLICIES, build_policy
from aoip_gym.fields import NODE_FIELDS, NodeField, number_in
from aoip_gym.files.schedules import read_schedule
from aoip_gym.files.writing import make_folder
from aoip_gym.network import Network
from aoip_gym.scenarios import choose_network, load_network
from aoip_gym.support.checks import InputError, choice
from aoip_gym.support.paths import user_path

MANY = Parameter(consume_multiple=1)
Json = Annotated[bool, Parameter(help="Print nothing but JSON.", show_default=False)]
OnBusy = Literal["drop", "queue", "preempt"]
POLICY_NAMES = ", ".join(POLICIES) + ", or your own as module:name"


@dataclass(frozen=True, kw_only=True)
class _NetworkSource:
    network: str | None = None
    """A file, or a scenario: paper-example, paper-max-age, paper-5 to paper-200, mixed-4, lossy-4,
    lossy-20, lossy-queue-6, tail-3, tail-4, tail-preempt-4, periodic-4, arrivals-4, bursty-4,
    throughput-4, edge-20."""
    on_busy: OnBusy | None = None
    """What becomes of a packet that reaches a busy processor."""
    encoding: str | None = None
    """For a file that is neither Unicode nor Windows-1252."""


def _flag(name: str, field: NodeField) -> tuple[str, Any, None]:
    note = " One value, or one per node." * field.shared
    return name, Annotated[list[str] | None, MANY, Parameter(help=field.help + note)], None


def _typed(name: str, words: list[str]) -> Any:
    """A per-node flag's words as the argument of `Network`."""
    if name == "names":
        return words
    for word in (each for each in words if "," in each):
        flag = name.replace("_", "-")
        raise InputError(f"--{flag} {word}: write plain numbers, and put spaces between several")
    entries = [None if word.lower() == "none" else number_in(word) for word in words]
    return entries[0] if len(entries) == 1 and NODE_FIELDS[name].shared else entries


_NetworkFlags: Any = make_dataclass(
    "_NetworkFlags",
    [_flag(*each) for each in NODE_FIELDS.items()],
    bases=(_NetworkSource,),
    frozen=True,
    kw_only=True,
)


@Parameter(name="*", group="Network")
@dataclass(frozen=True, kw_only=True)
class NetworkOptions(_NetworkFlags):
    """Which network to work on."""

    @property
    def given(self) -> bool:
        """Whether the user named a network."""
        return self.network is not None or self.processing_times is not None

    def resolve(self, default: str | Network = "paper-example") -> Network:
        """The network that these options describe."""
        source = (
            None if self.network is None else load_network(self.network, encoding=self.encoding)
        )
        given = {name: words for name in NODE_FIELDS if (words := getattr(self, name))}
        fields = {name: _typed(name, words) for name, words in given.items()}
        return choose_network(source, default, on_busy=self.on_busy, **fields)

    def title(self, default: str = "paper-example") -> str:
        """What to call the network."""
        return self.network or (default if self.processing_times is None else "network")


NO_NETWORK = NetworkOptions()


def check_policy_names(names: list[str]) -> None:
    """Refuse a name that is no baseline's, unless it is a user's ``module:name``."""
    for name in (each for each in names if each in SHIPPED):
        raise InputError(f"{name!r} is an agent; write --agent {name}")
    for name in (each for each in names if ":" not in each):
        if name.endswith(".py"):
            raise InputError(f"say which function or class in {name} to use: {name}:NAME")
        choice("policy", name, POLICIES)


def choose_policies(
    options: NetworkOptions,
    names: list[str],
    agents: list[str],
    schedule: Path | None,
    seed: int,
) -> tuple[str, Network, dict[str, Any]]:
    """A title, the network and the policies asked for.

    Unless a network is given, it is that of the schedule or of the first run folder.
    """
    check_policy_names(names)
    title, network = options.title(), options.resolve() if options.given else None
    policies: dict[str, Any] = {}
    if schedule is not None:
        stored, cycle = read_schedule(schedule, network, options.encoding)
        if network is None:
            title, network = f"the network in {schedule}", options.resolve(stored)
        policies[schedule.name] = Schedule(network, cycle)
    paths = [user_path("--agent", each) for each in agents if each not in SHIPPED]
    if network is None and paths:
        from aoip_gym.agents.run_folder import NETWORK, RUN

        folders = (each if each.is_dir() else each.parent for each in paths)
        if run := next((folder for folder in folders if (folder / RUN).exists()), None):
            title, network = f"the network in {run}", options.resolve(load_network(run / NETWORK))
    network = network or options.resolve()
    for each in agents:
        policies[each] = load_agent(each, network)
    return title, network, policies | {name: _build(name, network, seed) for name in names}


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
