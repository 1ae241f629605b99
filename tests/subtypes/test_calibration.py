"""The retrospective likelihood ratio: its kernel, and where scans, pooled studies and exports use it."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from benchmarks import subtype_validation as validation
from benchmarks.null_variants import Cohort, Sampler
from fastscan import InputError, load_result, subtypes
from fastscan.subtypes import naive
from fastscan.subtypes.retrospective import Contrast, People, likelihood_ratios
from tests.subtypes.studies import FLAGS, SETTINGS, Naive, few_cases, rows_of, write_bed


@pytest.fixture(scope="module")
def study():
    return few_cases()


def ratio(dosage, covariates, residuals, given=0):
    people, size = People(covariates, residuals), residuals.shape[1]
    evidence = people.evidence(*people.tally(dosage[None], np.arange(len(dosage)), np.array([np.nanmean(dosage)])))
    return likelihood_ratios(evidence, Contrast.of_columns(given, size, size))


def drawn(kind, people, generator):
    calls = generator.binomial(2, 0.01 if "rare" in kind else 0.3, people).astype(float)
    if "haploid" in kind:
        calls[::2] = 2 * (calls[::2] > 0)
    if "dosages" in kind:
        calls = np.clip(calls + generator.normal(0, 0.3, people) * (generator.random(people) < 0.2), 0, 2)
    if "missing" in kind:
        calls[:30] = np.nan
    return {"major": 2 - calls, "no zeros": np.maximum(calls, 1)}.get(kind.split(",")[0], calls)


@pytest.mark.parametrize("given", [0, 2])
@pytest.mark.parametrize(
    "kind", ["common", "rare", "major, rare", "no zeros", "haploid", "rare haploid", "dosages", "missing"]
)
def test_the_kernel_equals_naive(study, kind, given):
    oracle = Naive(study[1])
    dosage = drawn(kind, len(oracle.people), np.random.default_rng(len(kind)))
    found, filled = (
        ratio(dosage, oracle.covariates, oracle.residuals, given),
        np.nan_to_num(dosage, nan=np.nanmean(dosage)),
    )
    known, tested = np.hsplit(oracle.residuals, [given])
    statistic, u, v = naive.retrospective(filled, np.hstack([oracle.covariates, known]), tested)
    assert found.statistic[0] == pytest.approx(statistic, abs=1e-3)
    errors = np.sqrt(np.diag(v))
    np.testing.assert_allclose(found.scores.u[0] / errors, u / errors, atol=2e-3)
    np.testing.assert_allclose(found.scores.v[0] / np.outer(errors, errors), v / np.outer(errors, errors), atol=2e-3)


@pytest.mark.interpreted
def test_without_covariates_it_is_logistic_regression_of_the_genotype():
    generator = np.random.default_rng(0)
    residuals = generator.normal(size=(300, 5))
    carrier = (generator.logistic(size=300) < residuals[:, 0] - 1).astype(float)
    fit = sm.Logit(carrier, sm.add_constant(residuals)).fit(disp=0)
    found = ratio(carrier, np.zeros((300, 0)), residuals)
    assert found.statistic[0] == pytest.approx(fit.llr, abs=1e-4)
    np.testing.assert_allclose(found.estimate[0], fit.params[1:], atol=1e-3)
    covariate, dosage = generator.normal(size=(300, 1)), carrier * generator.choice([0.4, 1, 2], 300)
    expected = naive.retrospective(dosage, covariate, residuals)[0]
    assert ratio(dosage, covariate, residuals).statistic[0] == pytest.approx(expected, abs=1e-3)


def test_perfect_separation_gives_the_supremum():
    case = np.arange(2000) < 40
    # Every case carries it and no one else does, so all of the genotypes' entropy is gained.
    found = ratio(case.astype(float), np.zeros((2000, 0)), (case - case.mean())[:, None])
    assert found.statistic[0] == pytest.approx(2 * 2000 * stats.entropy([40, 1960]), abs=1e-3)


def test_the_reference_statistics(data):
    reference = json.loads((data / "subtypes/reference_retrospective.json").read_text())["variants"]
    files = data / "subtypes/snps.tsv", data / "subtypes/example.tsv"
    hits = subtypes.scan(*files, **SETTINGS | {"covariates": "PC1", "min_subtype_cases": 11}, details=0).hits
    found = hits.dropna(subset="retrospective_statistic").set_index("variant_id")
    assert sorted(found.index) == sorted(reference)
    for column, name in (("statistic", "T"), ("retrospective_statistic", "W")):
        np.testing.assert_allclose(found[column], [reference[own][name] for own in found.index], rtol=0, atol=1e-4)


@pytest.mark.parametrize("design", ["additive", "baseline", "intrinsic"])
def test_a_scan_uses_it_where_the_papers_p_is_small_or_missing(study, design, tmp_path):
    settings = SETTINGS | {"design": design, "details": 0, "top": 10}
    result = subtypes.scan(*study, **settings, out=tmp_path / "new")
    paper = subtypes.scan(*study, **settings, calibration="none", min_mac=20, out=tmp_path / "old")
    rows, old = rows_of(tmp_path / "new"), rows_of(tmp_path / "old")
    for column, before in (("asymptotic_p", "p_value"), ("statistic", "statistic")):
        np.testing.assert_allclose(np.log(rows[column]), np.log(old[before]), rtol=1e-4, atol=1e-4)
    replaced = (old["p_value"] < 1e-3) | (old["status"] == "not_positive_definite")
    assert replaced.sum() > 2 and list(rows["retrospective_statistic"].notna()) == list(replaced)
    np.testing.assert_allclose(rows["p_value"][~replaced], old["p_value"][~replaced], rtol=1e-4)
    expected = stats.chi2.sf(rows["retrospective_statistic"], rows["df"])
    np.testing.assert_allclose(rows["p_value"][replaced], expected[replaced], rtol=1e-4)
    assert set(rows["status"]) == {"ok"} and not result.record["warnings"]
    assert list(result.hits["variant_id"]) == list(rows.nsmallest(10, "p_value")["variant_id"])
    assert result.hits["variant_id"][0] == "planted" and list(result.hits["p_value"] < 1e-5) == [True] + [False] * 9
    assert "no calibration" in paper.record["warnings"][-1] and old["retrospective_statistic"].isna().all()
    if design == "additive":
        oracle = Naive(study[1])
        assert (old["p_value"] < 5e-8).sum() > 1 and (old["status"] == "not_positive_definite").any()
        for _, row in rows[replaced][:8].iterrows():
            dosage = oracle.dosage(study[0].loc[row["variant_id"]])
            expected = naive.retrospective(dosage, oracle.covariates, oracle.residuals)[0]
            assert row["retrospective_statistic"] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("case_only", [False, True])
@pytest.mark.parametrize("fixed", [[], ["ER"], ["ER", "PR", "HER2", "grade"]])
def test_mtop_equals_naive(study, fixed, case_only):
    people = study[1][study[1]["case"] >= case_only]
    oracle, count = Naive(people), len(fixed) + (not case_only)
    settings = SETTINGS | {"test": "mtop", "fixed": fixed, "variants": ["planted"], "details": 0}
    hit, paper = (
        subtypes.test(study[0], people, **settings, calibration=kind, min_mac=0).hits.iloc[0] for kind in (None, "none")
    )
    np.testing.assert_array_equal(
        *(
            row[[f"{start}_{end}" for end in ends]].to_numpy(float)
            for row, start, ends in (
                (hit, "asymptotic", ("p", "p_heterogeneity")),
                (paper, "p", ("value", "heterogeneity")),
            )
        )
    )
    dosage, (known, random) = oracle.dosage(study[0].loc["planted"]), np.hsplit(oracle.residuals, [count])
    if count and random.size:
        expected = naive.retrospective_mtop(dosage, oracle.covariates, known, random)
        expected["p_heterogeneity"] = expected["p_value" if case_only else "p_heterogeneity"]
    elif count:
        expected = {"p_value": stats.chi2.sf(naive.retrospective(dosage, oracle.covariates, known)[0], count)}
    else:
        statistic, u, v = naive.retrospective(dosage, oracle.covariates, random)
        expected = {
            "p_value": naive.weighted_chi2_tail(np.linalg.eigvalsh(v), u @ u * statistic / (u @ np.linalg.solve(v, u)))
        }
    np.testing.assert_allclose(hit[list(expected)].astype(float), list(expected.values()), rtol=2e-3)
    assert hit["p_value"] == pytest.approx(stats.chi2.sf(hit["retrospective_statistic"], hit["df"]))


@pytest.mark.parametrize("test", ["ftop", "mtop"])
def test_the_screen_drops_no_calibrated_hit(study, test):
    settings = SETTINGS | {"test": test, "details": 0}
    everything = subtypes.scan(study[0][-80:], study[1], **settings).hits
    pd.testing.assert_frame_equal(
        subtypes.scan(study[0][-80:], study[1], **settings, top=5).hits, everything[:5], rtol=1e-9
    )


def test_the_least_count_and_its_flag(study, tmp_path):
    people = study[1][study[1].index.isin(Naive(study[1]).people.index)]
    counts = np.array([[19], [20], [99], [199], [200]])
    calls = pd.DataFrame(1.0 * (np.arange(len(people)) < counts), columns=people.index).rename(index="v{}".format)
    calls.loc["traces"] = np.where(people["case"] == 1, 0.05, 0.01)
    for number, (options, expected) in enumerate(
        [
            ({}, "too_rare ok ok ok ok too_rare"),
            ({"min_mac": 0}, "low_count ok ok ok ok too_rare"),
            ({"calibration": "none"}, "too_rare too_rare too_rare low_count ok too_rare"),
        ]
    ):
        subtypes.scan(calls, people, **SETTINGS, design="baseline", **options, details=0, out=tmp_path / str(number))
        assert list(rows_of(tmp_path / str(number))["status"]) == expected.split()


@pytest.mark.parametrize("trial", ["FTOP", "FTOP, three studies", "FTOP, siblings"])
def test_false_positive_rates(trial, tmp_path):
    """A small form of benchmarks.validation, over all allele counts together."""
    own = validation.TRIALS[trial]
    rows = validation.null_rows(tmp_path, validation.sampler_for(Cohort(8000, 0.1), own), own, 500)
    calibrated, paper = (validation.rates(rows, column)[0].mean(axis=0) for column in ("p_value", "asymptotic_p"))
    assert (calibrated > 0.1).all() and (calibrated < validation.LIMIT).all() and paper[-1] > 100


def test_importance_sampling_finds_a_known_tail():
    sampler = Sampler(Cohort(2000, 0.1), np.random.default_rng(0))
    dosages, weights = sampler.null(100, 6000)
    case = sampler.people["case"].to_numpy() == 1
    counts, exact = dosages[:, case].sum(axis=1, dtype=float), stats.binom(2 * case.sum(), 100 / 4000)
    assert weights[counts > exact.isf(1e-7)].sum() == pytest.approx(exact.sf(exact.isf(1e-7)), rel=0.3)


@pytest.fixture(scope="module")
def halves(study, tmp_path_factory):
    """Two scans with scores. The second counts the other allele, and has `uneven`'s effect alone."""
    folder, (genotypes, people) = tmp_path_factory.mktemp("halves"), study
    risk = 0.2 + 0.3 * people["case"].to_numpy() * (np.arange(len(people)) % 2)
    genotypes = pd.concat(
        [genotypes, pd.DataFrame([np.random.default_rng(0).binomial(2, risk)], ["uneven"], people.index)]
    )
    beds = (
        write_bed(folder / "0.bed", genotypes),
        write_bed(folder / "1.bed", 2 - genotypes, allele_1=["G"] * len(genotypes), allele_2=["A"] * len(genotypes)),
    )
    for half, bed in enumerate(beds):
        subtypes.scan(bed, people[half::2], **SETTINGS, scores=True, top=1, details=0, out=folder / str(half))
    return [folder / "0", folder / "1"]


def test_pooled_studies_are_close_to_one_study_of_all(study, halves, tmp_path):
    pooled = subtypes.meta(halves, out=tmp_path, quiet=True)
    hits, whole = (
        pooled.hits.set_index("variant_id"),
        subtypes.scan(*study, **SETTINGS, details=1).hits.set_index("variant_id"),
    )
    assert not pooled.record["warnings"] and set(hits.index[hits["p_value"] < 1e-5]) == {"planted", "uneven"}
    assert (hits["asymptotic_p"] < 5e-8).sum() > 2 and set(rows_of(tmp_path)["status"]) == {"ok"}
    both = pd.concat([hits["retrospective_statistic"], whole["retrospective_statistic"]], axis=1).dropna().to_numpy()
    assert len(both) > 5
    np.testing.assert_allclose(*both.T, rtol=0.2, atol=2)
    for column, truth in (("constant", 1.1), ("ER", -1.1), ("PR", 0)):
        error = whole.loc["planted", f"se_{column}"]
        assert hits.loc["planted", f"beta_{column}"] == pytest.approx(truth, abs=2 * error)
        assert hits.loc["planted", f"se_{column}"] == pytest.approx(error, rel=0.15)
    assert hits.loc["uneven", "between_studies_p"] < 1e-8 and (hits["between_studies_p"].drop("uneven") > 1e-4).all()
    assert set(hits["between_studies_df"]) <= {0, 5} and set(hits["estimates"]) == {"retrospective"}
    assert (tmp_path / "report.html").exists() and len(subtypes.meta(halves, max_p=1e-300, quiet=True).hits) == 0


def test_without_calibration_pooled_effects_are_inverse_variance_means(study, halves):
    hit = subtypes.meta(halves, calibration="none", quiet=True).hits.set_index("variant_id").loc["planted"]
    oracles = [Naive(study[1][half::2]) for half in (0, 1)]
    scores = [naive.score(own.null, own.dosage(study[0].loc["planted"]), own.design) for own in oracles]
    u, v = map(sum, zip(*scores, strict=True))
    pooled = np.linalg.solve(v, u)
    np.testing.assert_allclose(hit.filter(regex="^beta_").astype(float), pooled, rtol=1e-7)
    np.testing.assert_allclose(hit.filter(regex="^se_").astype(float), np.diag(np.linalg.inv(v)) ** 0.5, rtol=1e-7)
    gaps = [(np.linalg.solve(own, score) - pooled, own) for score, own in scores]
    assert hit["between_studies_statistic"] == pytest.approx(sum(gap @ own @ gap for gap, own in gaps))


def test_exports_are_calibrated(study, tmp_path):
    subtypes.scan(
        write_bed(tmp_path / "g.bed", study[0]), study[1], **SETTINGS, scores=True, details=0, out=tmp_path / "run"
    )
    oracle = Naive(study[1])
    for contrast, column in (("overall", 0), ("ER", 1)):
        path = subtypes.export(tmp_path / "run", contrast=contrast, out=tmp_path / f"{contrast}.tsv.gz", quiet=True)
        rows = pd.read_csv(path, sep="\t").set_axis(study[0].index)
        assert list(rows.index[rows["p_value"] < 1e-5]) == ["planted"] and (rows["standard_error"] > 0).all()
        np.testing.assert_allclose(
            rows["p_value"], 2 * stats.norm.sf(abs(rows["beta"] / rows["standard_error"])), rtol=1e-7
        )
        given = np.delete(oracle.residuals, column, axis=1)[:, : 4 * column]
        dosage, own = oracle.dosage(study[0].loc["planted"]), oracle.residuals[:, [column]]
        expected = naive.retrospective(dosage, np.hstack([oracle.covariates, given]), own)[0]
        assert stats.chi2.isf(rows.loc["planted", "p_value"], 1) == pytest.approx(expected, rel=0.1)
        assert "retrospective" in Path(f"{path}-meta.yaml").read_text()


def test_score_files_of_version_1_say_what_they_lack(tmp_path, capsys):
    zipfile.ZipFile(Path(__file__).parents[1] / "fixtures/version_1.zip").extractall(tmp_path)
    old = tmp_path / "subtypes-scan"
    options = {name: load_result(old).record["options"][name] for name in ("status", "markers", "test", "fixed")}
    files = tmp_path / "study/genotypes.bed", subtypes.simulate(samples=600, variants=1, seed=9).tables["phenotypes"]
    subtypes.scan(*files, **options, min_subtype_cases=3, scores=True, out=tmp_path / "new", quiet=True, no_report=True)
    pooled = subtypes.meta([old, tmp_path / "new"], quiet=True)
    assert "format version 1" in pooled.record["warnings"][0] and pooled.record["min_mac"] == 100
    assert list(pooled.hits["p_value"]) == list(pooled.hits["asymptotic_p"]) and set(pooled.hits["studies"]) == {2}
    capsys.readouterr()
    subtypes.export(old, out=tmp_path / "x.tsv.gz")
    assert "lacks what the calibration needs" in capsys.readouterr().err
    with pytest.raises(InputError, match="--calibration none"):
        subtypes.meta([old], calibration="retrospective")


def test_the_command_line_and_the_report(study, tmp_path, cli):
    study[1].to_csv(tmp_path / "people.tsv", sep="\t")
    files = "--genotypes", write_bed(tmp_path / "g.bed", study[0]), "--phenotypes", tmp_path / "people.tsv"
    assert cli("subtypes", "scan", *files, *FLAGS[:-1], "--details", 3, "--out", tmp_path / "out")[0] == 0
    page = (tmp_path / "out/report.html").read_text()
    assert "retrospective likelihood-ratio test" in page and "penalised (Firth-type)" in page and "at least 20 " in page
    status, printed, _ = cli("subtypes", "test", "planted", *files, *FLAGS)
    assert status == 0 and "asymptotic_p" in printed and "retrospective_statistic" in printed
