"""One study in every form that plink2 writes, cut up by chromosome and by region, and the options that choose in it."""

import gzip
import shutil
import sqlite3
import subprocess

import numpy as np
import pandas as pd
import pytest

import fastscan
from fastscan import InputError, subtypes
from fastscan.io.text import windows
from fastscan.subtypes import tiles
from tests.subtypes.studies import SETTINGS, rows_of
from tests.subtypes.test_genotypes import read

pytestmark = pytest.mark.skipif(not (shutil.which("plink2") and shutil.which("tabix")), reason="needs plink2 and tabix")
OPTIONS = SETTINGS | {"details": 0}
PEOPLE, VARIANTS = 801, 240
CHROMOSOMES = np.repeat(["1", "2", "10", "X"], VARIANTS // 4)
POSITIONS = 3_000_000 + 9000 * (np.arange(VARIANTS) % (VARIANTS // 4))


def plink(folder, *arguments):
    subprocess.run(["plink2", *" ".join(arguments).split()], cwd=folder, check=True, capture_output=True)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The folder, the people, and the ALT dosages with men's counted once on X. 40% are uncertain and 2% missing."""
    folder, generator = tmp_path_factory.mktemp("stored"), np.random.default_rng(0)
    people = subtypes.simulate(samples=PEOPLE, variants=1).tables["phenotypes"]
    male = np.arange(PEOPLE) % 2 == 1
    ploidy = 2 - np.outer(CHROMOSOMES == "X", male)
    calls = generator.binomial(ploidy, generator.uniform(0.15, 0.7, (VARIANTS, 1)))
    noise = generator.choice([0, 0, 0, 0.025, 0.2], calls.shape) * (np.arange(VARIANTS) % 5 > 0)[:, None]
    dosages = np.where(calls == ploidy, calls - noise, calls + noise)
    dosages[generator.random(calls.shape) < 0.02] = np.nan
    words = np.array([["0", "1", ""], ["0/0", "0/1", "1/1"]])[ploidy - 1, calls]
    lines = ["##fileformat=VCFv4.2", '##FORMAT=<ID=DS,Number=A,Type=Float,Description="">']
    lines.append("\t".join(["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *people.index]))
    for row in range(VARIANTS):
        cells = ("./.:." if np.isnan(d) else f"{w}:{d:g}" for w, d in zip(words[row], dosages[row], strict=True))
        lines.append("\t".join([CHROMOSOMES[row], str(POSITIONS[row]), f"rs{row}", *"AG...", "GT:DS", *cells]))
    (folder / "source.vcf").write_text("\n".join(lines) + "\n")
    sexes = "".join(f"{name}\t{name}\t{2 - man}\n" for name, man in zip(people.index, male, strict=True))
    (folder / "sexes.psam").write_text("#FID\tIID\tSEX\n" + sexes)
    plink(folder, "--vcf source.vcf dosage=DS --double-id --psam sexes.psam --make-pgen --out soft")
    plink(folder, "--pfile soft --hard-call-threshold 0.45 --make-pgen --out called")
    plink(folder, "--pfile called --make-pgen erase-dosage --out hard")
    return folder, people, dosages, ploidy


#: How plink2 writes each form, its file, and whether it shows who is haploid.
SOFT = [
    ("--make-pgen", "pgen", True),
    ("--make-pgen vzs", "pgen", True),
    *((f"--export vcf vcf-dosage={field}", "vcf", True) for field in ("DS", "DS-force", "HDS", "HDS-force", "GP")),
    ("--export vcf-4.2 bgz vcf-dosage=DS id-paste=iid", "vcf.gz", True),
    *((f"--export bcf vcf-dosage={field}", "bcf", True) for field in ("DS", "DS-force", "HDS-force")),
    *((f"--export bgen-1.{form}", "bgen", True) for form in ("1", "2", "2 ref-first", "3 sample-v2", "3 bits=14")),
    ("--export oxford", "gen", True),
    ("--export oxford-v2 bgz ref-first", "gen.gz", True),
    *((f"--export {form}", "raw", False) for form in ("A", "A include-alt spaces", "AD")),
    ("--export Av", "traw", False),
]
HARD = [
    ("--make-bed", "bed", True),
    ("--make-pgen", "pgen", True),
    ("--export ind-major-bed", "bed", True),
    ("--export vcf", "vcf", True),
    ("--export bcf-4.2", "bcf", True),
    ("--export bgen-1.2 bits=8", "bgen", True),
    *((f"--export {form}", "ped", True) for form in ("ped", "compound-genotypes", "ped 12")),
    ("--export tped", "tped", True),
]


@pytest.mark.parametrize(
    ("kind", "command", "suffix", "sexed"), [("soft", *own) for own in SOFT] + [("hard", *own) for own in HARD]
)
def test_every_form_gives_the_same_results(study, kind, command, suffix, sexed, tmp_path):
    folder, people, dosages, ploidy = study
    plink(tmp_path, f"--pfile {folder}/{kind} {command} --out g")
    for haploid in (2, 1):
        truth = (dosages if kind == "soft" else dosages.round()) * (2 / ploidy if haploid == 2 or not sexed else 1)
        table = pd.DataFrame(truth, [f"rs{row}" for row in range(VARIANTS)], people.index)
        found, expected = (
            subtypes.scan(source, people, **OPTIONS, haploid=f"0/{haploid}", min_mac=0)
            for source in (tmp_path / f"g.{suffix}", table)
        )
        hits, truths = (own.hits.set_index("variant_id").sort_index() for own in (found, expected))
        assert list(hits["n"]) == list(truths["n"]) and len(hits) == VARIANTS
        np.testing.assert_allclose(
            hits["statistic"][same_way(hits, haploid)], truths["statistic"][same_way(hits, haploid)], rtol=2e-3
        )
        assert any("--haploid has no effect" in line for line in found.record["warnings"]) == (
            haploid == 1 and not sexed
        )


def same_way(hits, haploid):
    """Counted 0/1, men move against women when the other allele is counted."""
    return (hits["effect_allele"] == "G") | (hits["chromosome"] != "X") | (haploid == 2)


def test_haploid_probabilities_in_plinks_bcf_are_refused(study, tmp_path):
    plink(tmp_path, f"--pfile {study[0]}/soft --export bcf vcf-dosage=GP --out g")
    with pytest.raises(InputError, match="wrong order"):
        read(tmp_path / "g.bcf")


@pytest.mark.parametrize("mode", ["vcf vcf-dosage=DS-only", "bcf vcf-dosage=DS-only", "bcf vcf-dosage=GP"])
def test_forms_for_diploid_calls_alone(study, mode, tmp_path):
    plink(tmp_path, f"--pfile {study[0]}/soft --autosome --export {mode} --out g")
    np.testing.assert_allclose(read(tmp_path / f"g.{mode[:3]}"), study[2][CHROMOSOMES != "X"], atol=1e-4)


@pytest.mark.parametrize("mode", ["haps", "hapslegend"])
def test_haplotypes(study, mode, tmp_path):
    text = (study[0] / "source.vcf").read_text().replace("./.:.", "0/0:0").replace("/", "|")
    (tmp_path / "phased.vcf").write_text(text)
    plink(tmp_path, f"--vcf phased.vcf --chr 1 --export {mode} ref-first --out g")
    np.testing.assert_array_equal(read(tmp_path / "g.haps"), np.nan_to_num(study[2][:60]).round())


@pytest.mark.parametrize("name", ["soft.pgen", "source.vcf", "hard.pgen"])
def test_a_store_keeps_the_ploidy(study, name, tmp_path):
    fastscan.convert(study[0] / name, tmp_path / "g.vcz", quiet=True)
    np.testing.assert_allclose(read(tmp_path / "g.vcz", haploid="0/1"), read(study[0] / name, haploid="0/1"), atol=1e-6)


@pytest.fixture(scope="module")
def indexed(study):
    """The study in each format that has ranges, with its index."""
    from bgen import BgenReader
    from cyvcf2 import VCF, Writer

    folder = study[0]
    plink(folder, "--pfile soft --export vcf bgz vcf-dosage=DS --out tbi")
    plink(folder, "--pfile soft --export bgen-1.2 ref-first --out bgi")
    for name in ("csi", "bare"):
        shutil.copy(folder / "tbi.vcf.gz", folder / f"{name}.vcf.gz")
    shutil.copy(folder / "bgi.bgen", folder / "bare.bgen")
    (folder / "gzip.vcf.gz").write_bytes(gzip.compress((folder / "source.vcf").read_bytes()))
    for name in ("csi", "bare"):
        text = VCF(str(folder / "tbi.vcf.gz"))
        writer = Writer(str(folder / f"{name}.bcf"), text, "wb")
        for record in text:
            writer.write_record(record)
        writer.close()
    for arguments in ("tbi.vcf.gz", "-C csi.vcf.gz", "-C csi.bcf"):
        subprocess.run(["tabix", *arguments.split()], cwd=folder, check=True)
    with BgenReader(folder / "bare.bgen") as reader, sqlite3.connect(folder / "bgi.bgen.bgi") as index:
        index.execute("CREATE TABLE Variant (chromosome, position, file_start_position, size_in_bytes)")
        rows = [(own.chrom, own.pos, own.fileoffset, own.next_variant_offset - own.fileoffset) for own in reader]
        index.executemany("INSERT INTO Variant VALUES (?, ?, ?, ?)", rows)
    return folder


RANGED = (
    "source.vcf tbi.vcf.gz csi.vcf.gz bare.vcf.gz gzip.vcf.gz csi.bcf bare.bcf bgi.bgen bare.bgen soft.pgen".split()
)


@pytest.mark.parametrize("name", RANGED)
def test_ranges_of_any_length_hold_each_variant_once(study, indexed, name, monkeypatch):
    monkeypatch.setattr(windows, "_WINDOW_BYTES", 100_000)
    for length in (1, 7, 1000):
        np.testing.assert_allclose(read(indexed / name, length, haploid="0/1"), study[2], atol=1e-4)


@pytest.mark.parametrize("name", RANGED)
def test_regions(study, indexed, name, tmp_path, monkeypatch):
    monkeypatch.setattr(tiles, "_MOST_TILE_SITES", 11)
    regions = ["chrX:3,500,000-4,000,000", "2:3000000-3090000", "2:3045000-3200000", "1:3009000-3009000", "10", "5"]
    result = subtypes.scan(indexed / name, study[1], **OPTIONS, region=regions, out=tmp_path)
    assert list(rows_of(tmp_path)["variant_id"]) == [
        f"rs{at}" for at in (1, *range(60, 83), *range(120, 180), *range(236, 240))
    ]
    assert any(line.endswith("--region: 5.") for line in result.record["warnings"])
    one = subtypes.test(indexed / name, study[1], **SETTINGS, variants=["chr10:3009000"]).hits.iloc[0]
    assert one["statistic"] == pytest.approx(result.hits.set_index("variant_id").loc["rs121", "statistic"])


@pytest.mark.parametrize("name", ["tbi.vcf.gz", "csi.bcf", "bgi.bgen"])
def test_an_index_spares_the_rest_of_the_file(study, indexed, name, tmp_path):
    """Damage far from the region stops a whole scan, and not the region's."""
    for path in indexed.glob(f"{name}*"):
        shutil.copy(path, tmp_path)
    data = bytearray((tmp_path / name).read_bytes())
    data[len(data) * 3 // 10 : len(data) * 3 // 10 + 40] = bytes(40)
    (tmp_path / name).write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        subtypes.scan(tmp_path / name, study[1], **OPTIONS)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("fastscan.io.formats.variant_calls._SAMPLED_BYTES", 10_000)
        assert subtypes.scan(tmp_path / name, study[1], **OPTIONS, region="X:3400000-4000000").record["tests"] == 15


@pytest.mark.parametrize(("name", "index"), [("tbi.vcf.gz", "tbi"), ("bgi.bgen", "bgi")])
def test_an_index_of_another_file_is_not_trusted(study, indexed, name, index, tmp_path):
    mode = "vcf bgz vcf-dosage=DS" if index == "tbi" else "bgen-1.2"
    plink(tmp_path, f"--pfile {indexed}/soft --not-chr 1 --export {mode} --out {index}")
    shutil.copy(indexed / f"{name}.{index}", tmp_path)
    record = subtypes.scan(tmp_path / name, study[1], **OPTIONS, region="2").record
    assert record["tests"] == 60 and any("not of this version" in line for line in record["warnings"])


@pytest.fixture(scope="module")
def by_chromosome(study):
    """Four formats. The second has its samples in another order, and the last lacks ten."""
    folder, ids = study[0] / "parts", list(study[1].index)
    folder.mkdir()
    (folder / "order").write_text("".join(f"{name} {name}\n" for name in ids[::-1]))
    (folder / "lost").write_text("".join(f"{name} {name}\n" for name in ids[:10]))
    plink(folder, "--pfile ../hard --chr 1 --export vcf bgz --out chr1")
    plink(folder, "--pfile ../hard --chr 2 --indiv-sort f order --make-bed --out chr2")
    plink(folder, "--pfile ../hard --chr 10 --export bgen-1.2 ref-first --out chr10")
    plink(folder, "--pfile ../hard --chr X --remove lost --make-pgen --out chrX")
    return folder


def test_a_file_for_each_chromosome(study, by_chromosome, tmp_path):
    truth = pd.DataFrame(study[2].round() * 2 / study[3], [f"rs{row}" for row in range(VARIANTS)], study[1].index)
    truth.iloc[180:, :10] = np.nan
    expected = subtypes.scan(truth, study[1], **OPTIONS).hits
    result = subtypes.scan(f"{by_chromosome}/chr*", study[1], **OPTIONS, out=tmp_path / "whole")
    assert list(rows_of(tmp_path / "whole")["variant_id"]) == list(truth.index)
    pd.testing.assert_frame_equal(*(own[["variant_id", "n", "statistic"]] for own in (result.hits, expected)))
    assert any("chrX.pgen lacks 10 of the 801" in line for line in result.record["warnings"])
    study[1].to_csv(table := tmp_path / "people.csv")
    for shard in "12":
        subtypes.scan(f"{by_chromosome}/chr*", table, **OPTIONS, shard=f"{shard}/2", out=tmp_path / shard)
    merged = fastscan.merge([tmp_path / "1", tmp_path / "2"], out=tmp_path / "merged", no_report=True, quiet=True)
    pd.testing.assert_frame_equal(merged.hits, result.hits)


def test_files_that_are_not_parts_of_one_study(study, by_chromosome, tmp_path):
    with pytest.raises(InputError, match="both hold the variant 1:3000000"):
        subtypes.scan([by_chromosome / "chr1.vcf.gz", study[0] / "soft.pgen"], study[1], **OPTIONS)
    (tmp_path / "other.vcf").write_text(
        (study[0] / "source.vcf").read_text().replace(f"\t{study[1].index[0][0]}", "\tZ")
    )
    with pytest.raises(InputError, match="share 0 samples"):
        subtypes.scan([by_chromosome / "chr2.bed", tmp_path / "other.vcf"], study[1], **OPTIONS)


@pytest.fixture(scope="module")
def annotated(study):
    """The first ten variants have a FILTER and a quality of imputation."""
    folder, text = study[0], (study[0] / "source.vcf").read_text()
    for row, label in enumerate(["LowQual", "q10;s50", "PASS;GENOTYPED", *["PASS"] * 7]):
        text = text.replace(f"rs{row}\tA\tG\t.\t.\t.", f"rs{row}\tA\tG\t.\t{label}\tER2=0;R2={row / 10}")
    declared = [f'##FILTER=<ID={name},Description="">' for name in ("LowQual", "q10", "s50", "GENOTYPED")]
    declared += [f'##INFO=<ID={name},Number=1,Type=Float,Description="">' for name in ("R2", "ER2")]
    (folder / "notes.vcf").write_text(text.replace("#CHROM", "\n".join([*declared, "#CHROM"])))
    plink(folder, "--vcf notes.vcf dosage=DS --double-id --psam sexes.psam --make-pgen --out notes")
    plink(folder, "--pfile notes --export bcf vcf-dosage=DS --out notes")
    fastscan.convert(folder / "notes.vcf", folder / "notes.vcz", quiet=True)
    return folder


@pytest.mark.parametrize("suffix", ["vcf", "pgen", "bcf", "vcz"])
def test_filters_and_quality(study, annotated, suffix):
    def kept(**options):
        result = subtypes.scan(annotated / f"notes.{suffix}", study[1], **OPTIONS, region="1:1-3085000", **options)
        return sorted(int(name[2:]) for name in result.hits["variant_id"]), result.record["variants_left_out"]

    assert kept() == (list(range(2, 10)), {"failed FILTER": 2})
    assert kept(filters="LowQual,q10")[0] == [0, *range(2, 10)] and kept(filters="all")[1] == {}
    assert kept(min_info=0.7) == ([7, 8, 9], {"failed FILTER": 2, "under --min-info": 5})


def test_quality_from_the_dosages_is_plinks(study, tmp_path):
    plink(tmp_path, f"--pfile {study[0]}/soft --autosome --mach-r2-filter 0.93 --write-snplist --out good")
    sure = {f"rs{row}" for row in range(0, 180, 5)}
    result = subtypes.scan(
        study[0] / "soft.pgen",
        study[1].fillna({"ER": 1}),
        **OPTIONS | {"markers": "ER"},
        min_info=0.93,
        region=["1", "2", "10"],
    )
    assert set(result.hits["variant_id"]) == sure | set((tmp_path / "good.snplist").read_text().split())
    assert 20 < result.record["variants_left_out"]["under --min-info"] < 140


def test_lists_of_variants(study, tmp_path):
    def scan(**options):
        return subtypes.scan(study[0] / "source.vcf", study[1], **OPTIONS, **options)

    (tmp_path / "list").write_text("rs3 rs70\nchrX:3000000\nrs9\nrs9999\n")
    assert set(scan(extract=tmp_path / "list", exclude=["rs9"]).hits["variant_id"]) == {"rs3", "rs70", "rs180"}
    assert any("0 variants match" in line for line in scan(exclude=["1_3000000"]).record["warnings"])
    with pytest.raises(InputError, match="look like 1_3000000, and the data's like rs0"):
        scan(extract=["1_3000000"])


def test_conditioning_is_a_covariate(study, tmp_path):
    folder, people, dosages, _ = study
    (tmp_path / "list").write_text("rs3\n2:3009000\n")
    found = subtypes.scan(folder / "source.vcf", people, **OPTIONS, condition=str(tmp_path / "list")).hits
    used = subtypes.scan(folder / "source.vcf", people, **OPTIONS).tables["samples"].query("status == 'used'")["sample"]
    columns = pd.DataFrame(dosages[[3, 61]].T, people.index, ["a", "b"]).loc[used]
    adjusted = people.join(columns.fillna(columns.mean()))
    expected = subtypes.scan(folder / "source.vcf", adjusted, **OPTIONS | {"covariates": "age,PC1,a,b"}).hits
    pd.testing.assert_frame_equal(found, expected, rtol=1e-5)
    assert len(found) == VARIANTS - 2


def test_a_scan_that_tests_nothing_or_little(study, tmp_path):
    with pytest.raises(InputError, match=r"No variant could be tested \(240 too_often_missing\)"):
        subtypes.scan(study[0] / "soft.pgen", study[1], **OPTIONS, max_missing=0.001, out=tmp_path)
    result = subtypes.scan(study[0] / "soft.pgen", study[1], **OPTIONS, max_missing=0.015, out=tmp_path)
    assert any("of 240 variants could be tested" in line for line in result.record["warnings"])


@pytest.mark.parametrize("form", ["vcf", "pgen", "bed"])
@pytest.mark.parametrize(("second", "refused"), [(30, True), (69, True), (70, False)])
def test_chunks_that_overlap(study, form, second, refused, tmp_path):
    command = {"vcf": "--export vcf id-paste=iid", "pgen": "--make-pgen", "bed": "--make-bed"}[form]
    for name, rows in (("a", range(70)), ("b", range(second, 170))):
        (tmp_path / name).write_text("".join(f"rs{row}\n" for row in rows))
        plink(tmp_path, f"--pfile {study[0]}/hard --extract {name} {command} --out {name}")
    files = [tmp_path / f"{name}.{form}" for name in "ab"]
    for given in (files, files[::-1]):
        if refused:
            with pytest.raises(InputError, match="would count twice"):
                subtypes.scan(given, study[1], **OPTIONS)
        else:
            assert subtypes.scan(given, study[1], **OPTIONS).record["tests"] == 170


def test_variants_named_with_their_alleles(study, tmp_path):
    (tmp_path / "names").write_text("1:3000000:A:G\nchr1:3009000:G:A\n1:3018000:A:C\n")
    hits = subtypes.scan(study[0] / "soft.pgen", study[1], extract=tmp_path / "names", **OPTIONS).hits
    assert sorted(hits["variant_id"]) == ["rs0", "rs1"]


def test_pooling_scans_of_different_options(study, tmp_path):
    for half, options in enumerate(({"markers": "ER"}, {"markers": "ER", "condition": "rs3", "haploid": "0/1"})):
        subtypes.scan(
            study[0] / "soft.pgen", study[1][half::2], scores=True, out=tmp_path / str(half), **OPTIONS | options
        )
    warned = " ".join(subtypes.meta(f"{tmp_path}/*", quiet=True).record["warnings"])
    assert "different --condition" in warned and "different --haploid" in warned
