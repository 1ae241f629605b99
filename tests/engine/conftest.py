import subprocess

import pytest

from fastscan.cli.app import run
from tests.engine.jobs import commands, results, use_small_tiles


@pytest.fixture(autouse=True)
def _small_tiles(monkeypatch):
    use_small_tiles(monkeypatch)


@pytest.fixture(scope="session")
def jobs(tmp_path_factory):
    return commands(tmp_path_factory.mktemp("inputs"))


@pytest.fixture(scope="session")
def expected(jobs, tmp_path_factory):
    """Each scan's files from an undisturbed run on one thread."""
    folder = tmp_path_factory.mktemp("expected")
    with pytest.MonkeyPatch.context() as patch:
        use_small_tiles(patch)
        for name, command in jobs.items():
            assert run([*command, "--workers", "1", "-q", "--out", str(folder / name)]) == 0
    return {name: results(folder / name) for name in jobs}


@pytest.fixture(scope="session")
def unshare():
    """The start of a command that runs in new user, mount and network namespaces."""
    prefix = ["unshare", "--map-root-user", "--mount", "--net"]
    try:
        subprocess.run([*prefix, "mount", "-t", "tmpfs", "none", "/tmp"], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("this user may not make namespaces")
    return prefix
