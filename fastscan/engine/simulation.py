"""What every `simulate` command returns, and how it is written."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from fastscan.engine.folder import write_json
from fastscan.engine.options import SimulationOptions
from fastscan.io.stores.result_tables import jsonable
from fastscan.io.text.files import new_files


@dataclass(eq=False)
class Simulation:
    """Simulated inputs.

    Attributes
    ----------
    tables
        The inputs by the name of the option that takes each, so that `scan(**tables)` works.
    truth
        What was planted.
    """

    tables: dict[str, Any]
    truth: dict[str, Any]


def written(tables: dict[str, pd.DataFrame], truth: dict[str, Any], options: SimulationOptions) -> Simulation:
    """The simulation, saved as NAME.tsv and truth.json if there is an --out."""
    if options.out is not None:
        *paths, truth_path = new_files(
            options.out, [*(f"{name}.tsv" for name in tables), "truth.json"], force=options.force
        )
        for path, table in zip(paths, tables.values(), strict=True):
            table.to_csv(path, sep="\t", na_rep="NA")
        write_json(truth_path, jsonable(truth))
    return Simulation(tables, jsonable(truth))
