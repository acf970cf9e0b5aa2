"""The examples of the README and the docs run as they are written."""

import re
import shlex
from pathlib import Path

import pytest

from smd.cli.train import _quoted
from smd.training.compose import compose_config

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    assert len(names) > 2


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_training_commands_compose(page):
    for block in blocks(page, "sh"):
        for line in re.findall(r"^smd train (.*)", block.replace("\\\n", " "), re.MULTILINE):
            words = shlex.split(line, comments=True)
            if not {"-m", "--multirun", "--help", "--cfg"} & set(words):
                assert "model" in compose_config([_quoted(word, False) for word in words])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_scripts_exist(page):
    text = page.read_text()
    links = [page.parent / link for link in re.findall(r"\]\((?!https?:|#)([^)#]+)", text)]
    scripts = [ROOT / name for name in re.findall(r"scripts/\w+\.(?:py|sh)", text)]
    assert [path for path in links + scripts if not path.exists()] == []
