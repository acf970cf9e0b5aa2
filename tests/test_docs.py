"""The examples of the README and the docs run as they are written."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from evaluation_helpers import write_sycamore_folder

import smd
from smd.cli.main import main
from smd.training.config.compose import compose_config
from smd.training.config.overrides import quoted

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
SHORT_RUN = ["trainer.max_steps=2", "validation.shots=50", "data.batch_size=8"]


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


def commands(page):
    return [
        line
        for block in blocks(page, "sh")
        for line in block.replace("\\\n", " ").splitlines()
        if line.startswith(("smd ", "stim ", "sinter ", "python scripts/evaluate_ensemble.py"))
    ]


def shortened(words):
    """The command with the least budget that it takes."""
    if words[1] == "train":
        if "resume=true" in words:
            return [*words, "trainer.max_steps=3"]
        if "experiment=sycamore" in words:
            short = SHORT_RUN[1:] if "trainer.max_steps=0" in words else SHORT_RUN
            return [*words, *short, "finetune.max_time=00:00:00:01"]
        return [*words, *SHORT_RUN, "data.rounds=1", "data.validation_rounds=1", "data.p=0.003"]
    if words[1] in ("evaluate", "collect") or words[0] == "python":
        return [*words, "--max_shots", "200"]
    return words


def test_the_commands_for_a_model_of_ones_own_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.delitem(sys.modules, "mine", raising=False)  # Another test may have imported one.
    page = ROOT / "docs/guides/own-models.md"
    (model,) = [block for block in blocks(page, "python") if "class Mine" in block]
    Path("mine.py").write_text(f"import smd.nn\n{model}")
    for line in commands(page):
        words = [word.replace("rounds=1", "rounds=3") for word in shortened(shlex.split(line))]
        assert main(words[1:]) == 0, line


def lay_out_users_files():
    for name in ("my_circuit.stim", "mine.stim"):
        smd.memory_circuit(distance=3, rounds=6, p=0.002).to_file(name)
    for name in ("hx.txt", "hz.txt"):
        Path(name).write_text("1010101\n0110011\n0001111\n")
    Path("runs/d5").mkdir(parents=True)
    for name in ("a.safetensors", "b.safetensors"):
        shutil.copy(ROOT / "checkpoints/si1000_d3_Z.safetensors", name)
    shutil.copy(ROOT / "checkpoints/si1000_d5_Z.safetensors", "runs/d5/best.safetensors")
    for distance, patch, rounds in (3, "3_5", 3), (3, "3_5", 5), (5, "5_5", 3):
        folder, _, _ = write_sycamore_folder(Path("sycamore"), rounds, 400, "X", distance, patch)
        published = folder / "obs_flips_predicted_by_pymatching.01"
        shutil.copy(published, folder / "obs_flips_predicted_by_tensor_network_contraction.01")


@pytest.mark.parametrize(
    "name",
    [
        "tutorial",
        "guides/training",
        "guides/sycamore",
        "guides/fitting",
        "reference/command-line",
        "reference/evaluation",
        "reference/codes",
    ],
)
def test_shell_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lay_out_users_files()
    lines = commands(ROOT / f"docs/{name}.md")
    assert lines
    for line in lines:
        if "budget=paper" in line:  # Minutes a step on a CPU.
            continue
        expanded = subprocess.check_output(["bash", "-c", rf"printf '%s\0' {line}"], text=True)
        words = expanded.split("\0")[:-1]
        program, *words = shortened(
            [word for word in words if not word.startswith("sycamore/") or Path(word).exists()]
        )
        if program == "smd":
            assert main(words) == 0, line
        else:
            words[0] = ROOT / words[0] if program == "python" else words[0]
            subprocess.run([Path(sys.executable).with_name(program), *words], check=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_training_commands_compose(page):
    for line in commands(page):
        _, command, *words = shlex.split(line, comments=True)
        if command == "train" and not {"-m", "--multirun", "--help", "--cfg"} & set(words):
            assert "model" in compose_config([quoted(word, False) for word in words])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_scripts_exist(page):
    text = page.read_text()
    links = [page.parent / link for link in re.findall(r"\]\((?!https?:|#)([^)#]+)", text)]
    scripts = [ROOT / name for name in re.findall(r"(?:scripts|benchmarks)/\w+\.(?:py|sh)", text)]
    assert [path for path in links + scripts if not path.exists()] == []
