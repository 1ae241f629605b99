"""python -m benchmarks [PART...]: each scan beside its yardsticks, in one run, with the answers checked."""

import importlib
import json
import platform
import tempfile
from dataclasses import asdict
from pathlib import Path

import click
from threadpoolctl import threadpool_info

from benchmarks.measuring import Row, Setting, data_folder
from fastscan.numerics.vectors import LANES

PARTS = ("survival", "coexpression", "subtypes", "exclusivity", "reading", "scale")


def machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines() if Path("/proc/cpuinfo").exists() else []
    name = next((line.split(":")[1].strip() for line in lines if line.startswith("model name")), platform.processor())
    blas = ", ".join(
        sorted({str(pool.get("architecture")) for pool in threadpool_info() if pool["user_api"] == "blas"})
    )
    return f"{name}; kernels with {LANES} lanes; BLAS for {blas}"


def table_line(row: Row) -> str:
    ratios = "; ".join(f"**{_number(row.rate / rate)}** × {name} ({rate:.2g})" for name, rate in row.others.items())  # noqa: RUF001
    return f"| {row.work} | {row.rate:.2g} {row.unit} | {ratios} |"


def _number(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}" if value < 1e6 else f"{value:.1e}"


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
@click.option("--quick", is_flag=True, help="Tiny sizes: shows errors, not speed.")
@click.option("--keep", type=Path, help="Folder for converted and simulated inputs.  [default: a temporary one]")
@click.option("--json", "saved", type=Path, help="Also write the rows to this file.")
def main(parts: tuple[str, ...], quick: bool, keep: Path | None, saved: Path | None) -> None:
    rows = []
    click.echo(f"{machine()}\n\n| work | a second | ratio to each yardstick (and its rate) |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for part in parts or PARTS:
            for row in importlib.import_module(f"benchmarks.{part}").run(
                Setting(keep or Path(folder), quick, data_folder())
            ):
                click.echo(table_line(row))
                rows.append(asdict(row))
    if saved:
        saved.write_text(json.dumps({"machine": machine(), "rows": rows}, indent=1) + "\n")


if __name__ == "__main__":
    main()
