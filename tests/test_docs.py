"""The manual's commands, its Python, its site and the notebooks all run."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import jupytext
import nbclient
import numpy as np
import pytest

from benchmarks import page, records
from scripts import command_reference

ROOT = Path(__file__).parents[1]


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / name).read_text(), re.DOTALL)


@pytest.mark.parametrize(
    "name", ["survival.md", "coexpression.md", "subtypes.md", "exclusivity.md", "replication.md", "clusters.md"]
)
def test_commands(name, tmp_path):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    ended = subprocess.run(
        ["bash", "-ec", "\n".join(blocks(name, "sh"))], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert ended.returncode == 0 and "could not be drawn" not in ended.stderr, ended.stderr
    assert list(tmp_path.glob("*/report.html"))


def test_python_and_the_fifth_scan(tmp_path):
    names = {}
    exec(blocks("python.md", "python")[0], names)
    assert list(names["result"].hits.iloc[0, :3]) == names["simulated"].truth["genes"]
    exec(blocks("architecture.md", "python")[0], names)
    values = np.random.default_rng(0).normal(size=(40, 90))
    values[31] += values[5]
    for index in (1, 2):
        names["scan"](values, top=3, shard=f"{index}/2", out=tmp_path / str(index))
    result = names["scan"](values, top=3, shards=[tmp_path / "1", tmp_path / "2"], out=tmp_path / "whole")
    assert (
        list(result.hits.iloc[0, :2]) == ["5", "31"]
        and result.record["tests"] == 780
        and (tmp_path / "whole/report.html").exists()
    )


def test_the_site_builds_and_the_command_reference_is_current(tmp_path):
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--strict", "-q", "-d", tmp_path], cwd=ROOT, check=True)
    assert (ROOT / "docs/commands.md").read_text() == command_reference.page()


@pytest.mark.parametrize("name", ["survival", "coexpression", "subtypes", "exclusivity", "cluster"])
def test_notebooks(name, monkeypatch, tmp_path):
    monkeypatch.setenv("FASTSCAN_SMALL", "1")
    monkeypatch.setenv(
        "FASTSCAN_DATA", (os.environ.get("FASTSCAN_DATA") and os.path.abspath(os.environ["FASTSCAN_DATA"])) or ""
    )
    notebook = nbclient.execute(jupytext.read(ROOT / f"notebooks/{name}.md"), cwd=tmp_path, timeout=600)
    shown = {kind for cell in notebook.cells for output in cell.get("outputs", ()) for kind in output.get("data", ())}
    assert "text/html" in shown and (name == "cluster" or "image/png" in shown)


def quick(module, *words):
    ended = subprocess.run([sys.executable, "-m", module, "--quick", *words], cwd=ROOT, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    return ended.stdout


def test_the_benchmarks_run_agree_and_write_their_page(tmp_path):
    shutil.copy(ROOT / "docs/performance.md", tmp_path)
    printed = [line for line in quick("benchmarks", "--write", "--docs", tmp_path).splitlines() if "|" in line]
    assert "BLAS ceiling" in printed[1] and set(printed) < set((tmp_path / "performance.md").read_text().splitlines())
    assert {path.name for path in tmp_path.glob("*.png")} == {"ratios.png", "growth.png"}


def test_the_performance_page_shows_what_was_measured():
    text = (ROOT / "docs/performance.md").read_text()
    assert text == page.filled(text, records.load(ROOT / "docs/performance.json"))


def test_the_validation_runs():
    assert "Vuong" in quick("benchmarks.validation")


def test_the_demo_finds_what_it_planted(cli):
    status, printed, _ = cli("demo")
    assert status == 0 and len(re.findall(r"planted (.*); found \1 first", printed)) == 4
    for planted, verdict in re.findall(r"planted (.*); found .*\n(.*)", printed):
        assert f" is {planted.replace(' ', ' / ')}." in verdict and "significant for the whole scan" in verdict
