"""python -m benchmarks.validation [PART...]: the four papers' experiments, as the tables of docs/validation.md."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

from benchmarks import coexpression_validation, subtype_validation, survival_validation
from benchmarks.measuring import QUIET, Setting, data_folder, table
from fastscan import exclusivity


def check_exclusivity(setting: Setting) -> Iterator[str]:
    repeats, generator, genes = setting.pick(200, 3), np.random.default_rng(0), ["G1", "G2", "G3", "G4"]
    rates: dict[str, Any] = {"false_positive": 0.02, "false_negative": 0.1}

    def fits(count: int, **options: Any) -> pd.DataFrame:
        drawn = (
            exclusivity.simulate(samples=1000, genes=4, size=4, coverage=0.6, impurity=0.05, seed=seed, **rates)
            for seed in range(count)
        )
        return pd.concat(exclusivity.test(**own.tables, genes=genes, **options, **QUIET).hits for own in drawn)

    rows: list[list[Any]] = []
    for name, hits in (
        ("ignored", fits(repeats)),
        ("given", fits(repeats, **rates)),
        ("estimated", fits(repeats // 5 + 1, estimate_errors=True)),
    ):
        rows.append(
            [
                name,
                *(
                    "{:.2f} to {:.2f}".format(*hits[column].quantile([0.1, 0.9]))
                    for column in ("coverage", "impurity", *rates)
                ),
            ]
        )
    yield table(
        "10% to 90% of the estimates, for four genes in 1,000 patients:",
        ["error rates", "coverage (0.6)", "impurity (0.05)", "false positive (0.02)", "false negative (0.1)"],
        rows,
    )

    def exclusive(shares: list[float]) -> np.ndarray:
        return (generator.choice(4, 236, p=shares) == np.arange(4)[:, None]) & (generator.random(236) < 0.6) | (
            generator.random((4, 236)) < 0.01
        )

    cases = {
        "independent, each 5%": lambda: generator.random((4, 236)) < 0.05,
        "independent, each 30%": lambda: generator.random((4, 236)) < 0.3,
        "independent, 30%, 15%, 5%, 2%": lambda: generator.random((4, 236)) < [[0.3], [0.15], [0.05], [0.02]],
        "exclusive, equal drivers": lambda: exclusive([0.25] * 4),
        "exclusive, one driver in 70%": lambda: exclusive([0.7, 0.1, 0.1, 0.1]),
    }
    rows = []
    for name, draw in cases.items():
        hits = pd.concat(
            exclusivity.test(pd.DataFrame(draw(), genes), genes=genes, **QUIET).hits for _ in range(repeats)
        )
        rows.append([name, *(float((hits[column] <= 0.05).mean()) for column in ("vuong_p", "exact_p"))])
    yield table(
        f"Share of {repeats} sets of four genes in 236 patients with p \u2264 0.05:", ["genes", "Vuong", "exact"], rows
    )


PARTS = {
    "survival": survival_validation.check,
    "coexpression": coexpression_validation.check,
    "subtypes": subtype_validation.check,
    "exclusivity": check_exclusivity,
}


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--quick", is_flag=True, help="Tiny sizes: shows errors only.")
@click.option("--keep", type=Path, help="Folder for converted and simulated inputs.  [default: a temporary one]")
def main(parts: tuple[str, ...], quick: bool, keep: Path | None) -> None:
    with tempfile.TemporaryDirectory() as folder:
        for part in parts or PARTS:
            for text in PARTS[part](Setting(keep or Path(folder), quick, data_folder())):
                click.echo(text)


if __name__ == "__main__":
    main()
