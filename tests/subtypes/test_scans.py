import gzip
import itertools
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import yaml
from scipy import stats

from fastscan import InputError, subtypes
from fastscan.subtypes import naive, tiles
from tests.subtypes.studies import FLAGS, SETTINGS, Naive, rows_of, write_bed

PAPER = SETTINGS | {"calibration": "none"}


@pytest.fixture(scope="module")
def tables():
    simulated = subtypes.simulate(samples=1803, variants=60, effect=0.7, seed=1).tables
    genotypes = simulated["genotypes"].astype(float)
    return genotypes.mask(np.random.default_rng(0).random(genotypes.shape) < 0.02), simulated["phenotypes"]


@pytest.mark.parametrize("case", ["calls", "dosages", "some people", "few people", "case-only"])
def test_rows_and_hits_equal_naive(tables, case, tmp_path, monkeypatch):
    monkeypatch.setattr(tiles, "_MOST_TILE_SITES", 17)
    genotypes, people = tables
    if case == "dosages":
        genotypes = genotypes * 0.9 + np.random.default_rng(1).random(genotypes.shape) / 5
    people = {
        "some people": people[7::1].sample(frac=0.8, random_state=0),
        "few people": people[:880],
        "case-only": people[people["case"] == 1],
    }.get(case, people)
    expected = Naive(people).ftop(genotypes)
    result = subtypes.scan(genotypes, people, **SETTINGS, min_mac=0, top=5, out=tmp_path)
    rows = rows_of(tmp_path)
    np.testing.assert_allclose(rows["statistic"], expected, rtol=1e-4)
    np.testing.assert_allclose(
        rows["asymptotic_p"], stats.chi2.sf(expected, 4 if case == "case-only" else 5), rtol=1e-3
    )
    assert list(result.hits["variant_id"]) == list(expected.nlargest(5).index)
    np.testing.assert_allclose(result.hits["statistic"], expected.nlargest(5), rtol=1e-8)
    np.testing.assert_allclose(rows["statistic"].nlargest(5), result.hits["statistic"], rtol=1e-11)
    used = genotypes[Naive(people).people.index]
    assert list(rows["n_missing"]) == list(used.isna().sum(axis=1))
    np.testing.assert_allclose(rows["effect_allele_frequency"], used.mean(axis=1) / 2, rtol=1e-5)


def test_every_combination_of_calls_at_every_place_in_a_word(tables, tmp_path):
    people = tables[1]
    combinations = np.array(list(itertools.product([0, 1, 2, np.nan], repeat=4)))
    calls = np.random.default_rng(0).binomial(2, [[0.2], [0.8]] * len(combinations), (512, len(people))).astype(float)
    calls[:, :32] = np.tile(combinations.repeat(2, axis=0), 8)
    genotypes = pd.DataFrame(calls, [f"snp{row}" for row in range(512)], people.index)
    for folder, scores in (("fast", False), ("exact", True)):
        subtypes.scan(genotypes, people, **SETTINGS, top=1, details=0, scores=scores, out=tmp_path / folder)
    np.testing.assert_allclose(*(rows_of(tmp_path / folder)["statistic"] for folder in ("fast", "exact")), rtol=1e-4)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("test", ["ftop", "mtop"])
def test_the_screen_drops_no_hit(test, seed):
    simulated = subtypes.simulate(samples=1500, variants=3000 if test == "ftop" else 150, seed=seed).tables
    settings = SETTINGS | {"test": test, "details": 0, "design": "pairwise" if seed and test == "ftop" else "additive"}
    everything = subtypes.scan(**simulated, **settings, top=3000).hits
    for limit, expected in (
        ({"top": 10}, everything[:10]),
        ({"max_p": 0.02}, everything[everything["p_value"] < 0.02]),
    ):
        pd.testing.assert_frame_equal(subtypes.scan(**simulated, **settings, **limit).hits, expected, rtol=1e-11)


@pytest.mark.parametrize("fixed", [[], ["ER"], ["ER", "PR", "HER2"]])
def test_mtop_equals_naive(tables, fixed, tmp_path):
    genotypes, people = tables
    oracle, count = Naive(people), 1 + len(fixed)
    result = subtypes.scan(genotypes, people, **PAPER, test="mtop", fixed=fixed, top=3, out=tmp_path)
    for _, hit in result.hits.iterrows():
        expected = naive.mtop(
            oracle.outcomes,
            oracle.model,
            oracle.null,
            oracle.dosage(genotypes.loc[hit["variant_id"]]),
            oracle.design[:, :count],
            oracle.design[:, count:],
        )
        np.testing.assert_allclose(hit[list(expected)].astype(float), list(expected.values()), rtol=1e-6)
    rows = rows_of(tmp_path).set_index("variant_id")
    assert rows.loc[result.hits["variant_id"], "refitted"].all() and not rows["refitted"].all()
    exact = subtypes.scan(genotypes, people, **PAPER, test="mtop", fixed=fixed, refit="all", details=0).hits.set_index(
        "variant_id"
    )
    np.testing.assert_allclose(rows.loc[exact.index, "p_value"], exact["p_value"], rtol=0.35)


def test_comparators_agree_with_statsmodels(tables):
    genotypes, people = tables
    people = people[(people["case"] == 0) | people["ER"].notna()]
    hit = subtypes.test(genotypes, people, **SETTINGS | {"markers": "ER"}, variants=["snp31"]).hits.iloc[0]
    dosage = genotypes.loc["snp31", people.index]
    design = np.column_stack([np.ones(len(people)), people[["age", "PC1"]], dosage.fillna(dosage.mean())])
    logistic = sm.Logit(people["case"].to_numpy(), design).fit(disp=0, tol=1e-12)
    np.testing.assert_allclose(
        hit[["case_control_beta", "case_control_se", "case_control_p"]].astype(float),
        [logistic.params[3], logistic.bse[3], logistic.pvalues[3]],
        rtol=1e-7,
    )
    outcome = (people["ER"].fillna(-1) + 1).to_numpy(int)
    full, null = (sm.MNLogit(outcome, columns).fit(disp=0, tol=1e-12) for columns in (design, design[:, :3]))
    assert (
        hit["polytomous_p"]
        == pytest.approx(hit["wald_p"])
        == pytest.approx(full.wald_test(np.eye(8)[[3, 7]], scalar=True).pvalue)
    )
    at_null = np.vstack([null.params, [0, 0]]).ravel("F")
    score = full.model.score(at_null)
    assert hit["statistic"] == pytest.approx(score @ np.linalg.solve(-full.model.hessian(at_null), score))


@pytest.mark.parametrize("calibration", ["none", "retrospective"])
def test_every_variant_has_a_row_and_a_status(tables, calibration, tmp_path):
    genotypes, people = tables
    odd = genotypes[:8].fillna(0)
    odd.iloc[0], odd.iloc[1, 30:], odd.iloc[2, :400], odd.iloc[3], odd.iloc[5] = (
        1,
        0,
        np.nan,
        1.0 * (np.arange(1803) < 150),
        np.nan,
    )
    odd.iloc[4] = (people["PC1"] > 0).to_numpy(float)
    result = subtypes.scan(
        write_bed(tmp_path / "odd.bed", odd),
        people.assign(PC1=people["PC1"] > 0),
        **SETTINGS,
        calibration=calibration,
        min_mac=100,
        out=tmp_path / "out",
    )
    rows = rows_of(tmp_path / "out")
    assert list(rows["status"]) == [
        "constant",
        "too_rare",
        "too_often_missing",
        "low_count" if calibration == "none" else "ok",
        "not_positive_definite",
        "too_often_missing",
        "ok",
        "ok",
    ]
    assert list(rows["p_value"].notna()) == [False, False, False, True, False, False, True, True]
    assert (result.record["tests"], result.record["skipped"], len(result.hits)) == (3, 5, 3)


def test_region_and_tabix(tables, tmp_path):
    bed = write_bed(tmp_path / "g.bed", tables[0])
    subtypes.scan(bed, tables[1], **SETTINGS, region="chr2:145-150", out=tmp_path / "part")
    assert list(rows_of(tmp_path / "part")["variant_id"]) == [f"snp{number}" for number in range(46, 52)]
    if not shutil.which("tabix"):
        pytest.skip("tabix is not installed")
    subtypes.scan(bed, tables[1], **SETTINGS, out=tmp_path / "all")
    subprocess.run(["tabix", "-s1", "-b2", "-e2", "-S1", tmp_path / "all/variants.tsv.gz"], check=True)
    found = subprocess.run(
        ["tabix", tmp_path / "all/variants.tsv.gz", "2:145-150"], check=True, capture_output=True, text=True
    )
    assert len(found.stdout.splitlines()) == 6 and not found.stderr


def test_p_values_stay_right_below_the_range_of_floats(tmp_path):
    simulated = subtypes.simulate(samples=12_000, variants=3, effect=3).tables
    result = subtypes.scan(**simulated, **SETTINGS, out=tmp_path)
    height = result.hits["neg_log_10_p_value"][0]
    assert height > 400 and result.hits["p_value"][0] > 0
    for text in (
        (tmp_path / "hits.tsv").read_text(),
        gzip.decompress((tmp_path / "variants.tsv.gz").read_bytes()).decode(),
    ):
        header, *rows = (line.split("\t") for line in text.splitlines())
        mantissa, exponent = next(row for row in rows if "snp2" in row)[header.index("p_value")].split("e")
        assert np.log10(float(mantissa)) + int(exponent) == pytest.approx(-height, abs=1e-8)


@pytest.mark.parametrize("test", ["ftop", "mtop"])
def test_meta_adds_aligned_scores(tables, test, tmp_path):
    genotypes, people = tables
    halves = people[:900], people[900:]
    other = (2 - genotypes)[3:][::-1]
    beds = (
        write_bed(tmp_path / "a.bed", genotypes),
        write_bed(
            tmp_path / "b.bed",
            other,
            chromosome=[f"chr{1 + at // 40}" for at in range(59, 2, -1)],
            bp_position=np.arange(159, 102, -1),
            allele_1=["G"] * 57,
            allele_2=["A"] * 57,
        ),
    )
    mixed = {"test": "mtop", "fixed": "ER", "refit": "all"} if test == "mtop" else {}
    for name, bed, half in zip("ab", beds, halves, strict=True):
        subtypes.scan(bed, half, **PAPER, **mixed, scores=True, top=1, details=0, out=tmp_path / name)
    result = subtypes.meta([tmp_path / "a", tmp_path / "b"], min_mac=0, out=tmp_path / "meta", quiet=True)
    hits, oracles = result.hits.set_index("variant_id"), [Naive(half) for half in halves]
    assert list(rows_of(tmp_path / "meta")["variant_id"]) == list(genotypes.index) and hits.index[0] == "snp31"
    for name, count in (("snp31", 2), ("snp50", 2), ("snp2", 1)):
        dosages = [(o, o.dosage(genotypes.loc[name])) for o in oracles[:count]]
        u, v = map(
            sum, zip(*(naive.score(o.null, g, o.design[:, : 2 if mixed else 5]) for o, g in dosages), strict=True)
        )
        assert hits.loc[name, "p_fixed" if mixed else "p_value"] == pytest.approx(
            stats.chi2.sf(u @ np.linalg.solve(v, u), len(u)), rel=1e-7
        )
        assert (hits.loc[name, "studies"], hits.loc[name, "effect_allele"]) == (count, "A")
        assert hits.loc[name, "effect_allele_frequency"] == pytest.approx(
            np.concatenate([g for _, g in dosages]).mean() / 2, abs=1e-3
        )
        if mixed:
            fits = [(naive.fit(o.outcomes, [*o.model, (g, o.design[:, :2])]), g, o.design[:, 2:]) for o, g in dosages]
            u, v = map(sum, zip(*(naive.score(*fit) for fit in fits), strict=True))
            assert hits.loc[name, "p_random"] == pytest.approx(
                naive.weighted_chi2_tail(np.linalg.eigvalsh(v), u @ u), rel=1e-6
            )
    subtypes.scan(
        beds[0],
        halves[1].assign(grade=halves[1]["grade"] - 1),
        **SETTINGS,
        **mixed,
        scores=True,
        top=1,
        out=tmp_path / "shifted",
    )
    for second, message in (("shifted", "marker coding"), ("a", "each study once"), ("meta", "--scores")):
        with pytest.raises(InputError, match=message):
            subtypes.meta([tmp_path / "a", tmp_path / second])


def test_export_is_gwas_ssf_and_consistent(tables, tmp_path, cli, refused):
    result = subtypes.scan(
        write_bed(tmp_path / "g.bed", tables[0], chromosome=["X"] * 60),
        tables[1],
        **PAPER,
        scores=True,
        out=tmp_path / "run",
    )
    baseline = (
        subtypes.scan(tmp_path / "g.bed", tables[1], **PAPER, design="baseline")
        .hits.set_index("base_pair_location")
        .sort_index()
    )
    for contrast in ("overall", "ER"):
        assert (
            cli(
                "subtypes", "export", tmp_path / "run", "--contrast", contrast, "--out", tmp_path / f"{contrast}.tsv.gz"
            )[0]
            == 0
        )
    overall, er = (pd.read_csv(tmp_path / f"{name}.tsv.gz", sep="\t") for name in ("overall", "ER"))
    assert (
        list(er)[:8]
        == "chromosome base_pair_location effect_allele other_allele beta standard_error effect_allele_frequency "
        "p_value".split()
    )
    assert set(er["chromosome"]) == {23}
    np.testing.assert_allclose(overall["p_value"], baseline["p_value"], rtol=1e-8)
    np.testing.assert_allclose(er["p_value"], 2 * stats.norm.sf(abs(er["beta"] / er["standard_error"])), rtol=1e-8)
    oracle = Naive(tables[1])
    u, v = naive.score(oracle.null, oracle.dosage(tables[0].iloc[30]), oracle.design)
    assert list(er.loc[30, ["beta", "standard_error"]]) == pytest.approx(
        [np.linalg.solve(v, u)[1], np.linalg.inv(v)[1, 1] ** 0.5]
    )
    assert (
        yaml.safe_load((tmp_path / "ER.tsv.gz-meta.yaml").read_text())["samples"][0]["case_count"]
        == result.record["cases"]
    )
    assert "exists already" in refused("subtypes", "export", tmp_path / "run", "--out", tmp_path / "ER.tsv.gz")
    assert "Choose from constant, ER" in refused(
        "subtypes", "export", tmp_path / "run", "--contrast", "x", "--out", tmp_path / "x.tsv.gz"
    )


def test_a_custom_design(tables):
    design = pd.DataFrame(subtypes.simulation.SUBTYPES, columns=["ER", "PR", "HER2", "grade"]).assign(
        one=1, er=lambda rows: rows["ER"]
    )
    inputs = {"genotypes": tables[0], "phenotypes": tables[1], "variants": ["snp31"], **SETTINGS}
    groups = design.drop(columns=["one", "er"]).assign(positive=design["ER"], negative=1 - design["ER"])
    first, second = (
        subtypes.test(**inputs, design=table.rename(columns={"er": "receptor"})).hits for table in (design, groups)
    )
    for column in ("p_value", "wald_p", "wald_heterogeneity_p"):
        assert first[column][0] == pytest.approx(second[column][0], rel=1e-7)
    with pytest.raises(InputError, match=r"full rank.*twice"):
        subtypes.test(**inputs, design=groups.assign(twice=2))
    with pytest.raises(InputError, match="one complete row for the subtype"):
        subtypes.test(**inputs, design=groups[5:])


def test_faults_get_a_clear_message(tables, tmp_path, refused):
    bed, people = write_bed(tmp_path / "g.bed", tables[0]), tables[1]

    def message(table, *more):
        table.to_csv(tmp_path / "people.tsv", sep="\t")
        return refused(
            "subtypes",
            "scan",
            "--genotypes",
            bed,
            "--phenotypes",
            tmp_path / "people.tsv",
            *FLAGS,
            "--out",
            tmp_path / "out",
            *more,
        )

    assert "no column 'PC9' (--covariates)" in message(people, "--covariates", "PC9")
    assert "Too few cases" in message(people[:40])
    assert "PC1 separates cases from controls" in message(people.assign(PC1=people["case"]))
    assert "does not converge" in message(people.assign(PC1=people["case"] + people["age"] / 1000))
    bed.write_bytes(bed.read_bytes()[:-7])
    assert "cut off" in message(people) and not (tmp_path / "out").exists()


def test_null_inflation_and_a_planted_effect_on_the_real_panel(data):
    from bed_reader import open_bed

    from fastscan.subtypes.simulation import SUBTYPES, draw_phenotypes

    bed = data / "genotypes/panel/1kg_phase1_panel.bed"
    panel, inflations = open_bed(bed), []
    for seed in range(20):
        people = draw_phenotypes(np.zeros((1092, 24)), 0.15, np.random.default_rng(seed)).set_axis(panel.iid)
        inflations.append(subtypes.scan(bed, people, **SETTINGS, top=1, details=0).record["inflation"])
    assert 0.95 <= np.mean(inflations) <= 1.05
    index = next(at for at in range(500) if 0.8 < panel.read(np.s_[:, at]).mean() < 1.2)
    effects = np.outer(panel.read(np.s_[:, index])[:, 0] - 1, 1.2 * (SUBTYPES[:, 0] == 0))
    people = draw_phenotypes(effects, 0.15, np.random.default_rng(0)).set_axis(panel.iid)
    hit = subtypes.scan(bed, people, **SETTINGS, top=1).hits.iloc[0]
    assert hit["variant_id"] == panel.sid[index] and hit["p_value"] < 5e-8 and hit["wald_p_ER"] < 1e-3
