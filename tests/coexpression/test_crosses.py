"""Crosses as they come: the phase of their alleles, their sex chromosomes, and their files."""

import json

import numpy as np
import pandas as pd
import pytest

from fastscan import InputError, coexpression

OPTIONS = {"max_p": 1e-3, "screen": "exact", "min_cell": 8, "quiet": True, "details": 0}
LINES = [f"L{number:03}" for number in range(160)]
PLACES = pd.DataFrame({"chr": [1] * 6 + [2] * 6, "pos": [*range(1000, 7000, 1000)] * 2}, [f"m{n}" for n in range(12)])


def gametes(seed):
    generator = np.random.default_rng(seed)
    steps = generator.random((12, 160)) < np.resize([0.5, *[0.1] * 5], 12)[:, None]
    return pd.DataFrame(steps.cumsum(axis=0) % 2, PLACES.index, LINES)


@pytest.fixture(scope="module")
def cross():
    """Inbred lines with some gaps."""
    generator, calls = np.random.default_rng(0), gametes(1)
    values = generator.normal(size=(4, 160))
    values[1] = 0.4 * values[1] + values[0] * (1 - 2 * (calls.iloc[2] ^ calls.iloc[9]))
    expression = pd.DataFrame((values + 8).round(3), pd.Index(list("abcd"), name="gene"), LINES)
    return calls.mask(generator.random(calls.shape) < 0.04), expression


def scan(genotypes, expression, **options):
    return coexpression.scan(genotypes, expression, **{"map": PLACES} | OPTIONS | options)


def assert_same(result, expected, columns=("gene_1", "gene_2", "locus_1", "locus_2", "statistic", "modules")):
    assert len(expected.hits)
    pd.testing.assert_frame_equal(result.hits[list(columns)], expected.hits[list(columns)])


def warnings_of(result):
    return "\n".join(result.record["warnings"])


def vcf(path, counts, turned=()):
    counts = counts.copy()
    counts.iloc[list(turned)] = 2 - counts.iloc[list(turned)]
    cells = counts.map(lambda count: {0: "0/0", 1: "0/1", 2: "1/1"}.get(count, "./."))
    lines = ["##fileformat=VCFv4.2", "\t".join("#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT".split() + list(counts))]
    lines += ["\t".join([*map(str, PLACES.loc[name]), name, *"AG...", "GT", *cells.loc[name]]) for name in cells.index]
    path.write_text("\n".join(lines) + "\n")
    return path


@pytest.mark.parametrize("kind", ["inbred", "backcross", "matrix"])
def test_alleles_of_either_parent(cross, kind, tmp_path):
    calls, expression = cross
    turned = [1, 2, 6, 7, 8, 9, 11]
    source = vcf(tmp_path / "g.vcf", calls * (1 if kind == "backcross" else 2), turned)
    if kind == "matrix":
        source = calls.where(~calls.index.isin(calls.index[turned])[:, None] & np.ones(160, bool), 1 - calls)
    result = scan(source, expression, merge_within=18)
    assert_same(result, scan(calls, expression, merge_within=18))
    assert result.record["loci"] < 12 and ("are turned" in warnings_of(result)) == (kind == "matrix")


def test_parents_say_what_is_dominant(cross, tmp_path):
    counts, expression = gametes(1) + gametes(2), cross[1]
    source = vcf(tmp_path / "g.vcf", counts.assign(mother=0, father=2), [1, *range(6, 11)])
    options = {"collapse": "dominant", "max_p": 0.05}
    assert_same(scan(source, expression, parents="mother,father", **options), scan(counts, expression, **options))
    assert "--parents" in warnings_of(scan(source, expression, **options))


def test_sex_chromosomes(cross):
    counts, expression, male = gametes(1) + gametes(2), cross[1], np.arange(160) % 2
    counts.iloc[6:] = gametes(3).iloc[6:] * (1 + male)
    options = {"collapse": "recessive", "map": PLACES.assign(chr=["1"] * 6 + ["chrX"] * 6), "min_cell": 4}
    result = scan(counts, expression, **options)
    assert result.record["loci"] == 6 and "6 markers on chrX are left out" in warnings_of(result)
    assert scan(counts, expression, **options, keep_x=True).record["loci"] == 12
    assert scan(counts, expression, **options | {"map": PLACES.assign(chr=["IX"] * 6 + ["X"] * 6)}).record["loci"] == 12
    assert scan(2 * cross[0], expression, map=options["map"]).record["loci"] == 12
    sexes = pd.DataFrame({"id": LINES, "sex": male})
    assert scan(gametes(1), expression, map=options["map"], samples=sexes, min_cell=4).record["loci"] == 6


@pytest.mark.parametrize(("scale", "code"), [(1, -1), (2, -1), (1, -9)])
def test_numbers_for_a_missing_call(cross, scale, code):
    result = scan((scale * cross[0]).fillna(code), cross[1])
    assert_same(result, scan(*cross))
    assert f"the code {code}" in warnings_of(result)


def test_minus_one_as_a_homozygote(cross):
    counts = gametes(1) + gametes(2)
    assert_same(*(scan(own, cross[1], collapse="dominant", max_p=0.05) for own in (counts - 1, counts)))


def test_files_of_genotypes_and_maps(cross, tmp_path):
    calls, expression = cross
    expected, letters = scan(*cross), calls.map(lambda call: {0: "B", 1: "D"}.get(call, "H"))
    table = pd.DataFrame({"Chr": PLACES["chr"], "Locus": PLACES.index, "Mb": PLACES["pos"] / 1e6})
    text = table.join(letters.replace({"B": "L", "D": "S", "H": "?"})).to_csv(sep="\t", index=False)
    (tmp_path / "lxs.geno").write_text("# lines\n@type:riset\n@mat:L\n@pat:S\n@het:H\n@unk:?\n" + text)
    table = pd.DataFrame({"rs#": PLACES.index, "alleles": "C/T", "chrom": PLACES["chr"], "pos": PLACES["pos"]})
    table[["strand", "assembly#", "center", "protLSID", "assayLSID", "panelLSID", "QCcode"]] = "NA"
    for name, codes in (("two", ("CC", "TT", "NN")), ("one", ("C", "T", "N"))):
        table.join(letters.replace(dict(zip("BDH", codes, strict=True)))).to_csv(tmp_path / name, sep="\t", index=False)
    letters.rename_axis("marker").to_csv(tmp_path / "geno.csv")
    PLACES.rename_axis("marker").to_csv(tmp_path / "pmap.csv")
    control = {"crosstype": "risib", "geno": "geno.csv", "geno_transposed": True, "pmap": "pmap.csv"}
    (tmp_path / "cross.json").write_text(json.dumps(control | {"genotypes": {"B": 1, "D": 2}}))
    for name in ("lxs.geno", "two", "one", "cross.json"):
        assert_same(scan(tmp_path / name, expression, map=None), expected)
    for line in ("{0} {1} 0 {2}", "{0}\t{1}\t{2}\t0", "{0} {1} {2}", "{0} {1} 0 {2} A G"):
        rows = (line.format(own.chr, own.Index, own.pos) + "\n" for own in PLACES[::-1].itertuples())
        (tmp_path / "lines.map").write_text("".join(rows))
        assert_same(scan(*cross, map=tmp_path / "lines.map"), expected)
    (tmp_path / "two").write_text((tmp_path / "two").read_text().replace("\tCC", "\tAA", 1))
    with pytest.raises(InputError, match="variant m0: it has the alleles C, T, A"):
        scan(tmp_path / "two", expression)


def test_files_of_expression(cross, tmp_path):
    calls, expression = cross
    expected, places = scan(*cross), pd.DataFrame({"#chr": 1, "start": 10, "end": 11}, expression.index)
    places.assign(phenotype_id=places.index).join(expression).to_csv(tmp_path / "e.bed", sep="\t", index=False)
    grouped = places.assign(pid=places.index, gid=".", strand="+").join(expression)
    grouped.to_csv(tmp_path / "e.bed.gz", sep="\t", index=False)
    counts = (1000 * expression).round().astype(int)
    notes = pd.DataFrame({"Chr": "1;1", "Start": "1;5", "End": 9, "Strand": "+", "Length": 52}, counts.index)
    for name, path in (("flat", "bam/{}.sorted.bam"), ("star", "star/{}/Aligned.sortedByCoord.out.bam")):
        table = notes.assign(gene_name="x").join(counts.rename(columns=path.format)).rename_axis("Geneid")
        (tmp_path / name).write_text("# Program:featureCounts v2.0.1\n" + table.to_csv(sep="\t"))
    for name in ("e.bed", "e.bed.gz", "flat", "star"):
        assert_same(result := scan(calls, tmp_path / name), expected)
        assert ("raw read counts" in warnings_of(result)) == (name in ("flat", "star"))


def test_estimated_counts_show_by_their_library_sizes(cross):
    generator = np.random.default_rng(0)
    levels = generator.lognormal(4, 1, (60, 1)) * generator.lognormal(0, 0.2, (60, 160))
    for sizes, warned in ((generator.lognormal(0, 0.4, 160), True), (1, False)):
        result = scan(cross[0], pd.DataFrame(levels * sizes, columns=LINES).add_prefix("g", axis=0), max_p=1e-12)
        assert ("raw read counts" in warnings_of(result)) == warned


def test_the_table_in_rqtls_genotypes_serves_a_separate_expression(cross, tmp_path):
    """A backcross of both sexes, whose second chromosome is X."""
    calls, expression = cross
    people = pd.DataFrame({"sex": np.resize(["f", "m"], 160), "weight": np.sin(np.arange(160.0))}, LINES)
    rows = people.join(calls.T.map({0: "A", 1: "H"}.get).fillna("-")).to_csv(index_label="id").splitlines()
    places = [
        ",,," + ",".join(map(str, own))
        for own in (PLACES["chr"].replace({2: 23}).map({1: "1", 23: "X"}), PLACES["pos"])
    ]
    (path := tmp_path / "cross.csv").write_text("\n".join([rows[0], *places, *rows[1:]]) + "\n")
    options = {"map": None, "loci": 1, "max_p": 0.5}
    assert "6 markers on X are left out" in warnings_of(scan(path, expression, **options))
    assert_same(
        scan(path, expression, covariates="weight", **options),
        scan(path, expression, covariate_file=people[["weight"]], **options),
    )
    assert scan(path, expression, where="sex=f", **options).record["samples"]["used"] == 80


def test_a_chromosome_that_collapses_into_one_class(cross):
    counts = gametes(1) + gametes(2)
    counts.iloc[6:] = 1 + gametes(2).iloc[6:]
    assert "Nothing on chromosome 2" in warnings_of(scan(counts, cross[1], collapse="dominant", loci=1))
