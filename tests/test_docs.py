import re
from pathlib import Path

import pytest

from aoip_gym import load_network
from aoip_gym.cli import _COMMANDS, _app

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    text = page.read_text(encoding="utf-8")
    return re.findall(rf"(?<!<!-- not run -->\n)```{language}\n(.*?)```", text, re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(blocks(page, "python"))
    exec(compile(code, page.name, "exec"), {})
    assert bool(capsys.readouterr().out) == ("print(" in code)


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
