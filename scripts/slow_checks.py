"""The checks that are too slow for CI. Each works on the last commit, in a fresh environment.

\b
newest    the tests on a newer Python, and line coverage with a second pass that has the JIT off
lowest    the tests with every dependency at the lowest version allowed
installs  the demo and a scan, installed from a wheel and from a git URL, with and without the extras
mutants   the tests notice each fault in mutants.toml
"""

import os
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

ROOT = Path(__file__).parents[1]


def _call(folder: Path, *words: Any, **environment: str) -> None:
    click.echo(f"$ {' '.join(map(str, words))}")
    own = {"NUMBA_CACHE_DIR": str(folder.parent / "cache"), "PYTHONPATH": ""}
    if subprocess.run(words, cwd=folder, env=os.environ | own | environment).returncode:
        raise click.ClickException("That command failed.")


def _environment(folder: Path, python: str, *requirements: Any) -> Path:
    """The folder of its programs."""
    _call(folder, python, "-m", "venv", "--clear", ".venv")
    _call(folder, ".venv/bin/pip", "install", "-q", *requirements)
    return folder / ".venv/bin"


def _lowest_versions() -> Iterator[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = (group for name, group in project["optional-dependencies"].items() if name not in ("all", "test", "lint"))
    for requirement in (*project["dependencies"], *(entry for group in extras for entry in group)):
        name, floor = requirement.split(">=")
        yield f"{name.partition('[')[0]}=={floor}\n"


def newest(clone: Path, python: str) -> None:
    programs = _environment(clone, python, "-e", ".[test]", "coverage>=7.10")
    tests = programs / "coverage", "run", "-m", "pytest", "-q", "-n", "2"
    data = str(clone / ".coverage")  # in full, as tests start processes in other folders
    _call(clone, *tests, COVERAGE_FILE=data)
    _call(clone, *tests, "-m", "interpreted", COVERAGE_FILE=data, NUMBA_DISABLE_JIT="1")
    _call(clone, programs / "coverage", "combine", "-q")
    _call(clone, programs / "coverage", "report")


def lowest(clone: Path, python: str) -> None:
    (clone / "lowest.txt").write_text("".join(_lowest_versions()))
    _call(clone, _environment(clone, sys.executable, "-c", "lowest.txt", "-e", ".[test]") / "pytest", "-q", "-n", "2")


def installs(clone: Path, python: str) -> None:
    outside = clone.parent / "outside"
    outside.mkdir()
    _call(outside, sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", clone)
    for source in (next(outside.glob("*.whl")).as_uri(), f"git+file://localhost{clone}"):  # older pips want a host
        for extras in ("", "[all]"):
            command = _environment(outside, sys.executable, f"fastscan{extras} @ {source}") / "fastscan"
            _call(outside, command, "demo")
            if data := os.environ.get("FASTSCAN_DATA"):
                matrix = Path(data, "exclusivity/comet_GBM.m2").resolve()
                scan = "exclusivity scan --size 3 --quiet --force --out sets --alterations".split()
                _call(outside, command, *scan, matrix)


def mutants(clone: Path, python: str) -> None:
    _call(clone, _environment(clone, sys.executable, "-e", ".[test]") / "python", "-m", "scripts.mutants")


CHECKS = {check.__name__: check for check in (newest, lowest, installs, mutants)}


@click.command(help=__doc__)
@click.argument("checks", nargs=-1, type=click.Choice(list(CHECKS)))
@click.option("--python", default="python3.13", show_default=True, help="The newer Python.")
def main(checks: tuple[str, ...], python: str) -> None:
    if os.environ.get("FASTSCAN_DATA"):
        os.environ["FASTSCAN_DATA"] = os.path.abspath(os.environ["FASTSCAN_DATA"])
    for name in checks or CHECKS:
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run(["git", "clone", "-q", ROOT, "clone"], cwd=folder, check=True)
            CHECKS[name](Path(folder, "clone"), python)
        click.echo(f"Passed: {name}.")


if __name__ == "__main__":
    main()
