"""Whole commands on imputed genotypes, beside plink2 on the same files and cores."""

import shutil
import subprocess
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import fastscan
from benchmarks.measuring import Setting, agree, command_seconds, timed
from benchmarks.records import Row
from fastscan.engine.machine import usable_cores
from fastscan.subtypes.simulation import COVARIATES, MARKERS

#: Each file, how plink2 writes it, and how plink2 reads it.
_FILES = {
    "PGEN": ("g.pgen", None, "--pfile g"),
    "BGEN": ("g.bgen", "bgen-1.2 bits=8 ref-first", "--bgen g.bgen ref-first --sample g.sample"),
    "bgzipped VCF": ("g.vcf.gz", "vcf bgz vcf-dosage=DS-force id-paste=iid", "--vcf g.vcf.gz dosage=DS --const-fid"),
}


def _plink(folder: Path, words: str) -> None:
    command = ["plink2", "--threads", str(usable_cores()), *words.split()]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


def _write_study(folder: Path, samples: int, variants: int) -> None:
    """Null variants, of whose calls a fifth are uncertain."""
    import pgenlib

    folder.mkdir()
    people, generator = (
        fastscan.subtypes.simulate(samples=samples, variants=1).tables["phenotypes"],
        np.random.default_rng(0),
    )
    people.to_csv(folder / "people.tsv", sep="\t")
    table = people.assign(case=people["case"] + 1)[["case", *COVARIATES]].rename_axis("#IID")
    table.to_csv(folder / "plink.tsv", sep="\t")
    (folder / "g.psam").write_text("#IID\n" + "".join(f"{name}\n" for name in people.index))
    lines = (f"1\t{1000 * row + 1}\trs{row}\tA\tG\n" for row in range(variants))
    (folder / "g.pvar").write_text("#CHROM\tPOS\tID\tREF\tALT\n" + "".join(lines))
    with pgenlib.PgenWriter(bytes(folder / "g.pgen"), samples, variants, False, dosage_present=True) as writer:
        for frequency in generator.uniform(0.01, 0.5, variants):
            one, other, doubt = generator.random((3, samples), np.float32)
            calls = (one < frequency).astype(np.float32) + (other < frequency)
            writer.append_dosages(np.abs(np.abs(2 - calls - np.where(doubt < 0.2, (25 * doubt**3).round(3), 0)) - 2))
    for _, export, _ in _FILES.values():
        if export:
            _plink(folder, f"--pfile g --export {export} --out g")


def run(setting: Setting) -> Iterator[Row]:
    if not shutil.which("plink2"):
        return
    samples, variants = setting.pick((10_000, 50_000), (1500, 60))
    if not (folder := setting.folder / "imputed").exists():
        _write_study(folder, samples, variants)
    model = f"--status case --markers {','.join(MARKERS)} --covariates {','.join(COVARIATES)}"
    model += " --no-report --details 0" * setting.quick
    glm = f"--pheno plink.tsv --pheno-name case --covar plink.tsv --covar-name {' '.join(COVARIATES)} "
    glm += "--covar-variance-standardize --glm hide-covar --out plink"
    first = None
    for name, (file, _, source) in _FILES.items():
        command = f"subtypes scan --genotypes {file} --phenotypes people.tsv {model} --out out --force".split()
        if not setting.quick:  # fills the compile cache, and the system's
            command_seconds([*command, "--region", "1:1-100000"], folder)
        seconds = command_seconds(command, folder)
        theirs, _ = timed(partial(_plink, folder, f"{source} {glm}"))
        found = pd.read_csv(folder / "out/variants.tsv.gz", sep="\t")
        first = found if first is None else first
        agree(found["statistic"] + 1, first["statistic"] + 1, 0.05, name)
        work = f"`subtypes scan` of dosages in {name}, {samples:,} people, {variants:,} variants"
        yield Row(work, "variants", variants / seconds, {"plink2 --glm": variants / theirs})
