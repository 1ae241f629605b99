"""Every limit in docs/formats.md is refused with one message, in a process with little memory and time."""

import gzip
import multiprocessing
import os
import re
import resource
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

from fastscan.cli.app import run
from fastscan.io.formats import plink1 as bed

MORE_BYTES, CPU_SECONDS = 1 << 30, 30
#: The cases fork from one process that has done the imports.
PROCESSES = multiprocessing.get_context("forkserver")
PROCESSES.set_forkserver_preload(
    [
        *("h5py", "pytest", "fastscan.cli.app", "fastscan.tools.inspection"),
        *(f"fastscan.{method}.commands" for method in ("survival", "coexpression", "subtypes", "exclusivity")),
    ]
)


def capped(folder, arguments, lowered):
    for name, limit in lowered.items():
        pytest.MonkeyPatch().setattr(f"fastscan.{name}", limit)
    os.chdir(folder)
    with open("messages", "w") as file:
        os.dup2(file.fileno(), 2)
    if sys.platform == "linux":  # macOS does not enforce it
        # The imports alone reserve more on a machine of many cores.
        cap = int(re.search(r"VmData:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 + MORE_BYTES
        resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
    resource.setrlimit(resource.RLIMIT_CPU, (CPU_SECONDS, CPU_SECONDS))
    sys.exit(run(arguments))


@pytest.fixture
def refusal(tmp_path, monkeypatch):
    """Runs a command line in `tmp_path`, which must end in one input error, and gives the message."""

    def call(command, lowered=None):
        process = PROCESSES.Process(target=capped, args=(tmp_path, command.split(), lowered or {}))
        process.start()
        process.join()
        messages = (tmp_path / "messages").read_text()
        assert process.exitcode == 2 and messages.count("Error:") == 1 and "Traceback" not in messages, messages
        return messages.partition("Error:")[2]

    monkeypatch.chdir(tmp_path)
    return call


def matrix(name, values):
    """A dataset whose features and samples are named by their numbers."""
    with h5py.File(f"{name}.h5", "w") as file:
        file["x"] = values
    return f"{name}.h5::/x"


def coins(*shape):
    return np.random.default_rng(0).integers(0, 2, shape, np.int8)


def people(**columns):
    pd.DataFrame(columns).rename_axis("id").to_csv("people.csv")
    return "people.csv"


def test_a_line(refusal, tmp_path):
    (tmp_path / "m.gz").write_bytes(gzip.compress(b"1" * (1 << 22)) * 1000)  # 4 GB
    assert "limit of 67,108,864 characters" in refusal("inspect m.gz")


@pytest.mark.parametrize("shape", [(2_000_001, 2), (2, 2_000_001), (10**9, 10**9)])
def test_a_stored_matrix(shape, refusal):
    with h5py.File("m.h5", "w") as file:
        file.create_dataset("x", shape, "i1", chunks=(2, 2))
    assert "limit is 2,000,000 features by 2,000,000 samples" in refusal("inspect m.h5::/x")


def test_columns_of_text(refusal, tmp_path):
    (tmp_path / "m.tsv").write_text("gene" + "\ts" * 2_000_001 + "\n")
    assert "limit is 2,000,000" in refusal("convert m.tsv m.zarr")


def test_rows_of_text(refusal, tmp_path):
    """Text must be read up to the limit, so a lower one shows that reading stops there."""
    (tmp_path / "m.gz").write_bytes(gzip.compress(b"gene\ts\n") + gzip.compress(b"g\t0\n" * (1 << 20)) * 1000)
    assert "more rows than the limit of 50,000" in refusal(
        "convert m.gz m.zarr", {"io.formats.plain_matrix.MOST_FEATURES": 50_000}
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("scan --size 2 --top 10000001", "at most 10,000,000"),
        ("scan --size 7", "at most 6"),
        ("test " + " ".join(map(str, range(61))), "from 2 to 60 genes"),
    ],
    ids=["top", "scanned set", "tested set"],
)
def test_options(flags, message, refusal):
    assert message in refusal(f"exclusivity {flags} --alterations {matrix('a', coins(70, 9))} --out out")


def test_tuples(refusal):
    calls = matrix("a", coins(1000, 40))
    assert "limit is 1e+15" in refusal(f"exclusivity scan --alterations {calls} --size 6 --out out")


def test_strata(refusal):
    files = f"--alterations {matrix('a', coins(3, 1001))} --clinical {people(site=[f's{n}' for n in range(1001)])}"
    assert "1,001 groups, and the limit is 1,000" in refusal(f"exclusivity scan {files} --strata site --size 2 --out o")


@pytest.mark.parametrize(("shape", "what"), [((2, 500_001), "samples"), ((500_001, 40), "genes")])
def test_survival(shape, what, refusal):
    clinical = people(time=np.arange(40) + 1, event=coins(40))
    files = f"--alterations {matrix('a', coins(*shape))} --samples-in columns --clinical {clinical}"
    message = refusal(f"survival pairs {files} --time time --event event --id id --out out")
    assert f"500,001 {what}, and the limit is 500,000" in message


def test_too_many_triplets(refusal):
    clinical = people(time=np.arange(40) + 1, event=coins(40))
    files = f"--alterations {matrix('a', coins(200_000, 40))} --samples-in columns --clinical {clinical}"
    message = refusal(f"survival triplets {files} --time time --event event --id id --out out")
    assert "1.3e+15 triplets" in message and "the limit is 1e+15" in message


@pytest.mark.parametrize(("shape", "what"), [((2, 50_001), "samples"), ((50_001, 64), "loci")])
def test_coexpression(shape, what, refusal):
    traits = matrix("e", np.random.default_rng(0).random((2, shape[1])))
    files = f"--genotypes {matrix('g', coins(*shape))} --expression {traits} --samples-in columns"
    message = refusal(f"coexpression scan {files} --merge-within 0 --out out")
    assert f"50,001 {what}, and the limit is 50,000" in message


def test_the_calls_of_a_cross(refusal, tmp_path):
    (tmp_path / "g.fam").write_text("".join(f"0 {number} 0 0 0 0\n" for number in range(20_000)))
    (tmp_path / "g.bim").write_text("1 . 0 1 A C\n" * 60_000)
    (tmp_path / "g.bed").write_bytes(bed.MAGIC)
    os.truncate("g.bed", 3 + 5000 * 60_000)  # sparse
    message = refusal(f"coexpression scan --genotypes g.bed --expression {matrix('e', coins(2, 9))} --out out")
    assert "more than 1,000,000,000 calls" in message


def subtype_scan(count, markers, flags, **columns):
    """Half are cases, spread evenly over all combinations of the markers."""
    bits = {f"m{bit}": np.arange(count) // 2 >> bit & 1 for bit in range(markers)}
    table = people(case=np.arange(count) % 2, **bits, **columns)
    files = f"--genotypes {matrix('g', coins(2, count))} --phenotypes {table}"
    return f"subtypes scan {files} --status case --markers {','.join(bits)} --min-subtype-cases 1 {flags} --out out"


def test_subtypes(refusal):
    assert "257 subtypes, and the limit is 256" in refusal(subtype_scan(514, 9, ""))


def test_the_table_of_weights(refusal):
    assert "table of weights (4 GB)" in refusal(subtype_scan(8000, 8, "--design saturated"))


def test_a_covariates_categories(refusal):
    command = subtype_scan(402, 1, "--covariates site", site=[f"s{n // 2}" for n in range(402)])
    assert "201 different words" in refusal(command)
