"""Quick seeded null calibrations. The survival test's is among that scan's own tests."""

import numpy as np
import pytest
from scipy import stats

from fastscan import exclusivity, subtypes
from fastscan.coexpression import model
from fastscan.coexpression.marginal import normal_scores
from tests.subtypes.studies import SETTINGS, rows_of


@pytest.mark.parametrize("test", ["ftop", "mtop"])
def test_subtypes(test, tmp_path):
    tables = subtypes.simulate(samples=3000, variants=20_000, effect=0, out=tmp_path / "data").tables
    result = subtypes.scan(**tables, **SETTINGS, test=test, top=1, details=0, out=tmp_path / "out")
    p = rows_of(tmp_path / "out")["p_value"]
    assert (p < 0.01).mean() == pytest.approx(0.01, abs=0.003) and result.record["inflation"] == pytest.approx(
        1, abs=0.03
    )
    df = result.hits["df"][0]
    assert result.record["inflation"] == pytest.approx(stats.chi2.isf(p.median(), df) / stats.chi2.median(df), rel=1e-3)


def test_coexpression():
    cells = np.arange(500) % 4
    cross = model.Cross(
        normal_scores(np.random.default_rng(0).normal(size=(4000, 500))), np.array([cells >> 1, cells & 1], np.uint8)
    )
    ratios = model.likelihood_ratios(model.cell_sums(cross, np.arange(2000)[:, None] * [2, 2, 0, 0] + [0, 1, 0, 1]))
    for column, df in zip(ratios.T, model.DEGREES, strict=True):
        assert (stats.chi2.sf(column, df) < 0.05).mean() == pytest.approx(0.05, abs=0.02)


def test_exclusivity():
    calls = (np.random.default_rng(0).random((45, 236)) < 0.05).astype(int)
    hits = exclusivity.scan(calls, size=2, top=1000, details=0, quiet=True).hits
    assert len(hits) == 990 and (hits["exact_p"] <= 0.05).mean() < 0.05
    vuong = exclusivity.scan(calls, size=4, rank_by="vuong", max_q=0.05, top=1, details=0, quiet=True).record
    assert vuong["significant"] > 0.4 * vuong["tests"]
