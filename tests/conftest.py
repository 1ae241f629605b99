import os
import subprocess
import sys
from pathlib import Path

import pytest

from fastscan.cli.app import run

_NO_DATA = "FASTSCAN_DATA does not name the folder of public data"


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("FASTSCAN_DATA"):
        pytest.skip(_NO_DATA)
    return Path(os.environ["FASTSCAN_DATA"]).resolve()


@pytest.fixture
def cli(capsys):
    """Runs a command line in this process, and gives its status, output and messages."""

    def call(*arguments):
        capsys.readouterr()
        status = run([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return call


@pytest.fixture
def refused(cli):
    """Runs a command line that must end in one input error, and gives the message."""

    def call(*arguments):
        status, _, messages = cli(*arguments)
        assert status == 2, messages
        assert messages.count("Error:") == 1 and "Traceback" not in messages
        return messages.partition("Error:")[2]

    return call


def pytest_sessionfinish(session):
    """With the data at hand, as in CI, a test that skips for want of it is a failure."""
    skipped = session.config.pluginmanager.get_plugin("terminalreporter").stats.get("skipped", [])
    if os.environ.get("CI") and any(_NO_DATA in str(report.longrepr) for report in skipped):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.fixture(scope="session")
def tcga_store(data, tmp_path_factory):
    """The TCGA matrix, converted by the command in a process of its own, whose memory is checked."""
    store = tmp_path_factory.mktemp("tcga") / "tcga.zarr"
    script = (
        "import sys, fastscan, fastscan.engine.machine as m; fastscan.convert(*sys.argv[1:]); print(m.peak_memory())"
    )
    command = [sys.executable, "-c", script, data / "tcga/pancan_gistic_thresholded.tsv.xz", store]
    assert int(subprocess.run(command, check=True, capture_output=True).stdout) < 2e9
    return store
