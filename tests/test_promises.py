"""What programs and stored files may rely on, in this release and all later ones."""

import json
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastscan
from fastscan.io.matrices import read_matrix
from fastscan.io.options import FileOptions
from scripts import public_surface
from tests.subtypes.test_genotypes import read

ROOT = Path(__file__).parents[1]


def test_nothing_public_goes_away():
    now = {thing: words.split() for thing, _, words in (line.partition(": ") for line in public_surface.lines())}
    for line in (ROOT / "tests/public_surface.txt").read_text().splitlines():
        thing, _, words = line.partition(": ")
        assert set(words.split()) <= set(now[thing]), thing


@pytest.fixture
def stored(tmp_path):
    """Files of format version 1, made from simulated data."""
    zipfile.ZipFile(ROOT / "tests/fixtures/version_1.zip").extractall(tmp_path)
    return tmp_path


@pytest.mark.parametrize("suffix", ["zarr", "h5"])
def test_stores_of_version_1_open_whole(stored, suffix):
    for name in ("alterations", "expression"):
        matrix, text = (
            read_matrix(stored / f"{name}.{suffix}", FileOptions()),
            pd.read_csv(stored / f"{name}.tsv", sep="\t", index_col=0),
        )
        assert (list(matrix.features), list(matrix.samples)) == (list(text.index), list(text.columns))
        np.testing.assert_array_equal(matrix.values(), text)
    pd.testing.assert_frame_equal(read(stored / f"genotypes.{suffix}"), read(stored / "study/genotypes.bed"))


@pytest.mark.parametrize(
    "name", ["survival-triplets", "survival-biomarkers", "coexpression-scan", "subtypes-scan", "exclusivity-scan"]
)
def test_results_of_version_1_open_whole(stored, name, capsys):
    result, text = fastscan.load_result(stored / name), pd.read_csv(stored / name / "hits.tsv", sep="\t")
    assert list(result.hits) == list(text) and len(text) > 0
    np.testing.assert_allclose(result.hits["p_value"], text["p_value"])
    assert (
        "<img" in fastscan.write_report(stored / name).read_text()
        and "could not be drawn" not in capsys.readouterr().err
    )


def test_score_files_of_version_1_open_whole(stored):
    pooled, alone = (
        fastscan.subtypes.meta([stored / "subtypes-scan"], quiet=True),
        fastscan.load_result(stored / "subtypes-scan"),
    )
    np.testing.assert_allclose(pooled.hits["p_fixed"], alone.hits["p_fixed"], rtol=1e-9)
    assert len(
        pd.read_csv(fastscan.subtypes.export(stored / "subtypes-scan", out=stored / "x.tsv.gz"), sep="\t")
    ) == len(alone.hits)


def test_newer_versions_are_refused(stored, refused):
    import h5py

    with h5py.File(stored / "genotypes.h5", "r+") as file:
        file.attrs["format_version"] = 2
    record, scores = stored / "exclusivity-scan/run.json", stored / "subtypes-scan/scores.bin"
    record.write_text(json.dumps(json.loads(record.read_text()) | {"format_version": 2}))
    scores.write_bytes(scores.read_bytes().replace(b'"format_version": 1', b'"format_version": 3'))
    for version, command in (
        (2, ["inspect", stored / "genotypes.h5"]),
        (2, ["report", record.parent]),
        (3, ["subtypes", "meta", scores.parent, "--out", stored / "meta"]),
    ):
        assert f"format version {version}" in (message := refused(*command)) and "Upgrade fastscan" in message


def test_the_wheel_installs_and_runs_outside_the_checkout(tmp_path):
    """Without the extras, in an environment of its own."""

    def call(*command):
        ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert ended.returncode == 0, ended.stderr
        return ended.stdout

    call(sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    assert "fastscan/py.typed" in zipfile.ZipFile(wheel).namelist()
    call(sys.executable, "-m", "venv", "bare")
    call(tmp_path / "bare/bin/pip", "install", "-q", "--no-compile", wheel)
    assert call(tmp_path / "bare/bin/fastscan", "demo", "--out", "demo").count("found") == 4
    assert len(list(tmp_path.glob("demo/*/results/report.html"))) == 4
    shutil.rmtree(tmp_path / "bare")
