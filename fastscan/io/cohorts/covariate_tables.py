"""Covariates from any of a scan's tables of samples."""

from collections.abc import Sequence

from fastscan.errors import InputError, examples
from fastscan.io.cohorts.roster import read_sample_table
from fastscan.io.cohorts.sheets import Sheet
from fastscan.io.meaning.covariates import Covariate, read_covariate
from fastscan.io.recognition.columns import ID_NAMES
from fastscan.io.settings import Adjusting
from fastscan.io.text.files import expand
from fastscan.io.text.settings import Text
from fastscan.io.text.tables import Table, find_column, spelled_out
from fastscan.io.text.values import folded
from fastscan.messages import log

_NO_COVARIATES = (*ID_NAMES, "fid", "sid", "pat", "mat", "")


def covariate_sheets(
    own: Table | None, outcomes: Sequence[str], adjusting: Adjusting, id_column: str | None, text: Text
) -> tuple[list[Sheet], dict[str, int]]:
    """The scan's `own` table, if any, and then the files of covariates; and in which of them each covariate is."""
    files = [read_sample_table(source, text) for source in expand(adjusting.files)]
    tables = files if own is None else [own, *files]
    if adjusting.names and not tables:
        raise InputError("--covariates needs a table of samples. Give --covariate-file.")
    names = spelled_out(adjusting.names, [column for table in tables[::-1] for column in table.header])
    names = names or _all_columns(files, outcomes, id_column)
    places = [_home(name, tables, len(tables) - len(files)) for name in names]
    columns = [tables[place].require(name, "--covariates") for place, name in zip(places, names, strict=True)]
    if repeated := [name for name in columns if [*outcomes, *columns].count(name) > 1]:
        raise InputError(f"The column {repeated[0]} is named twice among --covariates and the outcomes. Name it once.")
    homes, sheets = dict(zip(columns, places, strict=True)), []
    for place, table in enumerate(tables):
        used = [*outcomes] * (table is own) + [column for column in columns if homes[column] == place]
        if not used and table is not own:
            log.warning(f"No column of {table.name} (--covariate-file) is adjusted for. Name them in --covariates.")
        sheets.append(Sheet(table, used, id_column if not place or table.find(id_column or "") else None))
    return sheets, homes


def read_covariates(tables: Sequence[Table], homes: dict[str, int], adjusting: Adjusting) -> list[Covariate]:
    """From the rows that the sheets gave."""
    header = [column for table in tables for column in table.header]
    if adjusting.categorical and not tables:
        raise InputError("--categorical names covariates, and there are none. Give --covariate-file.")
    labels = [
        find_column(header, name) or tables[0].require(name, "--categorical")
        for name in spelled_out(adjusting.categorical, header)
    ]
    return [read_covariate(tables[home], column, labels) for column, home in homes.items()]


def _all_columns(tables: Sequence[Table], outcomes: Sequence[str], id_column: str | None) -> list[str]:
    """But for IDs, which are in the first column if none is named as such."""
    names, ids = list[str](), {*_NO_COVARIATES, folded(id_column or "")}
    for table in tables:
        named = not ids.isdisjoint(map(folded, table.header))
        names += [name for name in table.header[not named :] if folded(name) not in {*ids, *map(folded, outcomes)}]
    if names:
        log.info(f"--covariates names none, so all columns of --covariate-file count: {examples(names, 50)}.")
    return list(dict.fromkeys(names))


def _home(name: str, tables: Sequence[Table], first_file: int) -> int:
    """A file of covariates comes before the scan's own table."""
    having = [place for place in range(first_file, len(tables)) if tables[place].find(name)]
    if len(having) > 1:
        raise InputError(
            f"{tables[having[0]].name} and {tables[having[1]].name} both have the column {name}. Rename or remove one."
        )
    return having[0] if having else 0 if tables[0].find(name) else len(tables) - 1
