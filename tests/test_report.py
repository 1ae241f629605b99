"""Each scan's page in a real browser."""

import base64
import re
import shutil

import pytest
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright

import fastscan
from fastscan import coexpression, exclusivity, subtypes, survival
from scripts import public_surface

NAMES = ["<script>alert(1)</script>", "$x_{ & $y"]
SCANS = ["survival", "biomarkers", "coexpression", "subtypes", "exclusivity"]
SETTINGS = {"quiet": True, "details": 2}


def renamed(simulated, table, names):
    return simulated.tables | {table: simulated.tables[table].rename(dict(zip(names, NAMES, strict=False)))}


def run(name, out, **options):
    options = SETTINGS | {"out": out} | options
    if name in ("survival", "biomarkers"):
        simulated = survival.simulate(genes=40)
        tables = renamed(simulated, "alterations", simulated.truth["genes"]) | {"strata": "cancer_type"}
        return (
            survival.scan_triplets(**tables, **options)
            if name == "survival"
            else survival.scan_biomarkers(**tables, pair=NAMES, **options)
        )
    if name == "coexpression":
        simulated = coexpression.simulate(genes=30, markers=32)
        return coexpression.scan(
            **renamed(simulated, "expression", simulated.truth["genes"]), **{"max_p": 1e-4, "permutations": 2} | options
        )
    if name == "subtypes":
        simulated = subtypes.simulate(samples=2000, variants=200, effect=0.8)
        return subtypes.scan(
            **renamed(simulated, "genotypes", [simulated.truth["variant"], "snp1"]),
            status="case",
            markers="ER,PR",
            **options,
        )
    simulated = exclusivity.simulate(genes=20)
    return exclusivity.scan(**renamed(simulated, "alterations", simulated.truth["genes"]), size=3, **options)


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")):
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=chromium, args=["--disable-background-networking", "--disable-quic"]
        )


def opened(browser, folder):
    page, faults = browser.new_page(), []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda fault: faults.append(fault))
    page.on("request", lambda request: request.url.startswith(("file:", "data:")) or faults.append(request.url))
    page.goto((folder / "report.html").as_uri())
    return page, faults


@pytest.mark.parametrize("name", SCANS)
def test_a_page_sorts_searches_and_shows_names_as_typed(name, browser, tmp_path):
    hits = run(name, tmp_path).hits
    page, faults = opened(browser, tmp_path)
    rows = page.locator("#hits tbody tr:not([hidden])")
    assert rows.count() == len(hits) and NAMES[0] in rows.first.locator("td").all_text_contents()
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    drawn = "".join(
        base64.b64decode(source.split(",")[1]).decode()
        for source in page.evaluate("[...document.images].map(image => image.src)")
    )
    assert "&lt;script&gt;alert(1)&lt;/script&gt;" in drawn and (name == "subtypes" or "$x_{ &amp; $y" in drawn)
    column = page.locator(f"#hits td:nth-child({list(hits).index('p_value') + 1})")
    for descending in (False, True):
        page.get_by_role("button", name="p_value").filter(has_text=re.compile("^p_value$")).click()
        assert list(map(float, column.all_text_contents())) == pytest.approx(
            sorted(hits["p_value"], reverse=descending), rel=1e-3, abs=0
        )
    page.fill("#search", "$X_{")
    assert rows.count() == sum(NAMES[1] in str(row) for row in hits.to_numpy().tolist()) > 0
    assert "fastscan" in page.inner_text("#methods") and not faults


@pytest.mark.parametrize("name", SCANS)
def test_a_page_opens_with_the_verdict_and_fits_a_laptop_and_a_phone(name, browser, tmp_path):
    result = run(name, tmp_path, holdout=0.3)
    page, faults = opened(browser, tmp_path)
    assert page.inner_text("main > h1 + p") == result.record["verdict"] and NAMES[0] in page.inner_text("#words")
    assert page.locator("#replication tbody tr").count() == len(result.hits) and "held out" in page.inner_text(
        "#methods"
    )
    for width in (1366, 360):
        page.set_viewport_size({"width": width, "height": 740})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    shown = page.locator("#hits th:visible")
    assert 4 < shown.count() <= 14
    page.check("#all")
    assert shown.count() == len(result.hits.columns) - 1
    with page.expect_download() as saved:
        page.get_by_text("Save as SVG").first.click()
    assert saved.value.suggested_filename == "replication.svg" and b"<svg" in saved.value.path().read_bytes()
    assert not faults


@pytest.mark.parametrize("name", SCANS)
def test_no_hits_is_a_sensible_page(name, browser, tmp_path, capsys):
    assert len(run(name, tmp_path, max_p=1e-250).hits) == 0
    page, faults = opened(browser, tmp_path)
    assert (
        "There is no hit" in page.inner_text("main")
        and not faults
        and "could not be drawn" not in capsys.readouterr().err
    )


def test_a_page_is_redrawn_from_its_folder_with_figures(tmp_path, cli):
    result = run("survival", tmp_path)
    page = (tmp_path / "report.html").read_bytes()
    (tmp_path / "report.html").unlink()
    for kind, start in (("pdf", b"%PDF"), ("svg", b"<?xml")):
        assert cli("report", tmp_path, "--figures", kind)[0] == 0 and (
            tmp_path / f"figures/kaplan_meier_2.{kind}"
        ).read_bytes().startswith(start)
    assert (tmp_path / "report.html").read_bytes() == page and isinstance(survival.plots.fitness(result, 2), Figure)
    with pytest.raises(fastscan.InputError, match="--details"):
        survival.plots.fitness(result, 3)


def test_a_failure_to_draw_loses_no_hit(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(Figure, "savefig", None)
    assert (
        run("exclusivity", tmp_path).hits.equals(fastscan.load_result(tmp_path).hits)
        and "could not be drawn" in capsys.readouterr().err
    )


def test_every_command_has_a_page(tmp_path, capsys):
    for name in public_surface.results(tmp_path):
        assert "id=methods" in fastscan.write_report(tmp_path / name).read_text()
    assert "could not be drawn" not in capsys.readouterr().err
