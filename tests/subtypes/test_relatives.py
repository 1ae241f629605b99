import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.null_variants import Cohort, Sampler
from fastscan import InputError, subtypes
from fastscan.io.cohorts.relatives import read_kinship
from fastscan.io.text.settings import Text
from fastscan.messages import journal
from fastscan.subtypes import naive
from tests.subtypes.studies import SETTINGS, Naive, rows_of, write_bed

SAMPLES = np.array(["a", "b", "001", "d", "e"], object)
FORMS = {
    "plink2.kin0": "#FID1\tIID1\tFID2\tIID2\tNSNP\tHETHET\tIBS0\tKINSHIP\nf\tb\tf\ta\t9\t0\t0\t0.25\n"
    "g\td\tf\t001\t9\t0\t0\t0.125\ng\td\tf\ta\t9\t0\t0\t-inf\ng\te\tf\ta\t9\t0\t0\t0.25\n",
    "no_families.kin0": "#IID1\tIID2\tKINSHIP\na\tb\t0.25\nb\ta\t0.25\n001\td\t0.125\na\td\t0.01\n",
    "king.kin": "FID\tID1\tID2\tN_SNP\tZ0\tPhi\tHetHet\tIBS0\tKinship\tError\nf\ta\tb\t9\t0\t0.5\t0\t0\t0.2500\t0\n"
    "f\t001\td\t9\t0\t0\t0\t0\t0.1250\t1\n",
    "king.seg": "FID1\tID1\tFID2\tID2\tIBD1Seg\tIBD2Seg\tPropIBD\tInfType\nf\ta\tf\tb\t1\t0\t0.5\tPO\n"
    "f\t001\tg\td\t0.5\t0\t0.25\t2nd\n",
    "biobank.dat": "ID1 ID2 HetHet IBS0 Kinship\na b 0 0 0.25\n001 d 0 0 0.125\n-1 -2 0 0 0.25\n",
    "gcta.grm.sp": "0\t0\t1.02\n1\t0\t0.25\n1\t1\t0.99\n2\t2\t1\n3\t2\t0.5\n3\t3\t1\n",
}


def read(folder, name, text):
    (folder / name).write_text(text)
    (folder / "gcta.grm.id").write_text("g\td\nf\t001\nf\ta\nf\tb\n")
    with journal(quiet=True) as lines:
        return read_kinship([folder / name], SAMPLES, np.arange(4), Text()), lines.warnings


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_pairs(name, tmp_path):
    found, warnings = read(tmp_path, name, FORMS[name])
    assert [list(part) for part in found] == [[0, 2], [1, 3], [0.25, 0.125]] and not warnings


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("x.king", "0.25\n0.01\t0.02\n", "needs the columns"),
        ("x.kin0", "IID1 IID2 KINSHIP\na b high\n", "line 2: the kinship 'high'"),
        ("x.kin0", "IID1 IID2 KINSHIP\na b 1\n", "halve them"),
        ("x.kin0", "IID1 IID2 KINSHIP\nA B 0.25\n", "look like A, B"),
        ("gcta.grm.sp", "4 1 0.5\n", "from 0 to 3"),
        ("gcta.grm.sp", "0 0 1\n1 0 0.5\n1 1 1\n", "cut off"),
        ("other.grm.sp", "0 0 1\n", "other.grm.id"),
    ],
)
def test_faults_are_named(name, text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, name, text)


def test_warnings(tmp_path):
    assert "a and b" in read(tmp_path, "x.kin", "ID1 ID2 Kinship\na b 0.499\nd 001 0.25\n")[1][0]
    assert "x.kin was not read" in read(tmp_path, "x.kin0", "#IID1\tIID2\tKINSHIP\n")[1][0]
    assert "2 of 3" in read(tmp_path, "y.kin0", "ID1 ID2 Kinship\na b 0.25\nd 1 0.25\nx y 0.25\n")[1][0]


@pytest.fixture(scope="module")
def families():
    sampler = Sampler(Cohort(2000, 0.5, siblings=0.8), np.random.default_rng(0))
    calls = [sampler.associated(1200, count, np.array([0, effect, 0, 0, 0])) for count, effect in ((3000, 0), (1, 0.9))]
    return pd.DataFrame(np.vstack(calls), columns=sampler.people.index, dtype=float).rename(index="v{}".format), sampler


def test_the_statistic_is_multiplied_as_naive_has_it(families):
    genotypes, sampler = families
    oracle, pairs = Naive(sampler.people), sampler.kinship()
    kinship = pd.DataFrame(np.eye(2000) / 2, sampler.people.index, sampler.people.index)
    for first, second in zip(pairs["IID1"], pairs["IID2"], strict=True):
        kinship.loc[first, second] = kinship.loc[second, first] = 0.25
    kinship = kinship.loc[oracle.people.index, oracle.people.index].to_numpy()
    hits = subtypes.test(genotypes, sampler.people, **SETTINGS, kinship=pairs, variants=["v3000", "v0"]).hits
    for (_, hit), calibrated in zip(hits.iterrows(), (True, False), strict=True):
        given = oracle.dosage(genotypes.loc[hit["variant_id"]]), oracle.covariates, oracle.residuals
        plain = naive.retrospective(*given)[0] if calibrated else hit["statistic"]
        assert stats.chi2.isf(hit["p_value"], 5) == pytest.approx(
            plain * naive.kinship_factor(*given, kinship), rel=1e-5
        )
        assert hit["asymptotic_p"] == pytest.approx(stats.chi2.sf(hit["statistic"], 5))
    unrelated = subtypes.test(genotypes, sampler.people, **SETTINGS, variants=["v3000"]).hits.iloc[0]
    assert hits["beta_ER"][0] == unrelated["beta_ER"] and 1.05 < hits["se_ER"][0] / unrelated["se_ER"] < 1.25
    assert hits["wald_p"][0] > 10 * unrelated["wald_p"]


@pytest.mark.parametrize("test", ["ftop", "mtop"])
def test_inflation_is_removed_from_scans_and_from_their_scores(families, test, tmp_path):
    genotypes, sampler = families
    given = {"genotypes": write_bed(tmp_path / "g.bed", genotypes), "phenotypes": sampler.people, "test": test}
    given |= SETTINGS | {"top": 1, "details": 0}
    assert subtypes.scan(**given).record["inflation"] > 1.2
    result = subtypes.scan(**given, kinship=sampler.kinship(), scores=True, out=tmp_path / "run")
    pooled = subtypes.meta([result], quiet=True, top=1)
    assert [result.record["inflation"], pooled.record["inflation"]] == pytest.approx([1, 1], abs=0.05)
    exported = pd.read_csv(subtypes.export(result, out=tmp_path / "x.tsv.gz", quiet=True), sep="\t")
    for p in (exported["p_value"], *rows_of(result.out).filter(regex="^p_").T.to_numpy()):
        assert (p < 0.05).mean() == pytest.approx(0.05, abs=0.013)


def test_the_table_that_plink2_writes(families, tmp_path):
    if not shutil.which("plink2"):
        pytest.skip("plink2 is not installed")
    genotypes, sampler = families
    bed = write_bed(tmp_path / "g.bed", genotypes.assign(P0002000=genotypes["P0001999"]))
    words = "plink2 --bfile g --allow-extra-chr --chr-set 80 --make-king-table zs --king-table-filter 0.15 --out g"
    subprocess.run(words.split(), cwd=tmp_path, check=True, capture_output=True)
    analysed = sampler.kinship().isin(list(Naive(sampler.people).people.index)).sum(axis=1) == 2
    record = subtypes.test(bed, sampler.people, **SETTINGS, kinship=tmp_path / "g.kin0.zst", variants=["v0"]).record
    assert record["related_pairs"] == 1 + analysed.sum() and "P0001999 and P0002000" in record["warnings"][0]
