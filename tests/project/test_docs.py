import importlib
import inspect
import re
from pathlib import Path

import pytest

import aoip_gym
from aoip_gym import load_network
from aoip_gym.baselines.catalogue import POLICIES
from aoip_gym.baselines.index_policy import ScoredNode
from aoip_gym.catalogue.scenarios import SCENARIOS
from aoip_gym.cli import _COMMANDS, _app
from aoip_gym.model.blocks import BLOCKS
from aoip_gym.network.fields import FIELDS
from aoip_gym.signals.features import FEATURE_COUNTS

from helpers.manual import ROOT, blocks

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("[!_]*.md"))]
TUTORIAL = ROOT / "docs" / "tutorial.md"
# They train, sweep, or compile kernels of their own.
SLOW_PAGES = (
    "access",
    "custom",
    "experiments",
    "fitting",
    "libraries",
    "research",
    "suite",
    "sweeps",
    "training",
)
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.slow] * (page.stem in SLOW_PAGES))
        for page in PAGES
        if blocks(page, "python") and page != TUTORIAL
    ],
    ids=lambda page: page.name,
)
def test_python_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(blocks(page, "python"))
    exec(compile(code, page.name, "exec"), {})
    assert bool(capsys.readouterr().out) == ("print(" in code)


@pytest.mark.slow
def test_the_tutorial_runs_and_says_what_it_gives(aoip):
    text, names, printed = TUTORIAL.read_text("utf-8"), {}, ""
    for language, code in re.findall(r"```(python|sh)\n(.*?)```", text, re.DOTALL):
        if language == "sh":
            answer = aoip(code.removeprefix("aoip "))
            assert answer.status == 0, answer.err
            printed += answer.out
        else:
            exec(compile(code, TUTORIAL.name, "exec"), names)
    for line in blocks(TUTORIAL, "text")[0].splitlines():
        assert " ".join(line.split()) in " ".join(printed.split())
    mine, agent, paper = (each.average_aoip for each in names["results"].values())
    assert f"AWSAoIP {mine:.6g}" in text
    assert agent == pytest.approx(mine, rel=0.03)
    assert paper > 1.2 * mine
    assert {path.name for path in Path().glob("*.png")} == {"fit.png", "ages.png"}


@pytest.mark.parametrize("part", ["", ".baselines", ".agents", ".experiments"])
def test_the_reference_lists_the_public_names_and_each_has_help(part):
    module = importlib.import_module(f"aoip_gym{part}")
    page = (ROOT / "docs" / "reference.md").read_text("utf-8")
    section = page.split(f"## `{module.__name__}`\n")[1].split("\n## ")[0]
    assert sorted(re.findall(r"^\.\. auto\w+:: (\w+)", section, re.M)) == sorted(module.__all__)
    for name in module.__all__:
        public = getattr(module, name)
        assert len(public.__doc__.split()) > 8, name
        methods = inspect.getmembers(public, inspect.isfunction) if inspect.isclass(public) else []
        for method, function in methods:
            ours = function.__module__.startswith("aoip_gym") and not method.startswith("_")
            assert not ours or inspect.getdoc(function), f"{name}.{method}"


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("model.md", FIELDS),
        ("environment.md", BLOCKS),
        ("scenarios.md", [name for name in SCENARIOS if not re.match(r"paper-\d", name)]),
        ("policies.md", [*POLICIES, *(name for name in ScoredNode._fields if name not in BLOCKS)]),
    ],
    ids=["fields", "blocks", "scenarios", "policies"],
)
def test_the_manual_names_all_that_the_code_has(page, names):
    text = (ROOT / "docs" / page).read_text("utf-8")
    assert [name for name in names if f"`{name}`" not in text] == []


def test_every_feature_has_one_row():
    rows = re.findall(r"^\| ([\d, ]+) \|", (ROOT / "docs/features.md").read_text("utf-8"), re.M)
    assert [int(each) for each in ",".join(rows).split(",")] == list(range(FEATURE_COUNTS[-1]))


def test_the_version_is_the_same_everywhere():
    assert f"\nversion: {aoip_gym.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    changes = (ROOT / "CHANGELOG.md").read_text("utf-8")
    assert re.findall(r"^## (.*)", changes, re.M)[0] == aoip_gym.__version__


def test_commands_parse():
    text = "".join(block for page in PAGES for block in blocks(page, "sh")).replace("\\\n", "")
    lines = re.findall(r"^aoip ([^#\n]*)", text.replace("python train.py", "aoip train"), re.M)
    assert len(lines) > 10
    for line in lines:
        _app().parse_args(line, exit_on_error=False)


@pytest.mark.parametrize(("language", "index"), [("csv", 0), ("toml", 0), ("toml", 1)])
def test_the_sample_networks_load(tmp_path, language, index):
    path = tmp_path / f"nodes.{language}"
    path.write_text(blocks(ROOT / "docs" / "files.md", language)[index])
    network = load_network(path)
    assert network.weights == (4.1, 7.2)
    assert dict(network.processing_times[1]) == {2: 0.9, 16: 0.1}


def test_every_command_is_listed():
    listed = re.findall(r"^\| `aoip (\w+)`", (ROOT / "docs/commands.md").read_text("utf-8"), re.M)
    assert listed == list(_COMMANDS)


@every_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings
            ]
