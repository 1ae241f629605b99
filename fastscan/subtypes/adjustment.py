"""What a study is adjusted for: covariates from any of its tables, and variants."""

from collections.abc import Sequence

import numpy as np

from fastscan.errors import InputError, examples
from fastscan.io.cohorts.ledger import Ledger
from fastscan.io.cohorts.roster import read_sample_table
from fastscan.io.cohorts.sheets import Sheet
from fastscan.io.cohorts.variant_choice import find_variants
from fastscan.io.contents.genotypes import Genotypes
from fastscan.io.contents.lookup import block_at
from fastscan.io.meaning.covariates import Covariate
from fastscan.io.recognition.columns import ID_NAMES
from fastscan.io.text.files import expand
from fastscan.io.text.tables import Table, spelled_out
from fastscan.io.text.values import folded
from fastscan.messages import log
from fastscan.subtypes.options import StudyOptions

_NO_COVARIATES = (*ID_NAMES, "fid", "sid", "pat", "mat", "")


def read_sheets(options: StudyOptions) -> tuple[list[Sheet], dict[str, int]]:
    """The tables of people, the phenotypes first, and in which of them each covariate is."""
    sources = [options.phenotypes, *expand(options.covariate_file or [])]  # type: ignore[arg-type]
    tables = [read_sample_table(source, options.reading().text) for source in sources]
    outcomes = [tables[0].require(options.status, "--status"), *tables[0].require_all(options.markers, "--markers")]
    names = spelled_out(options.covariates, [column for table in tables[::-1] for column in table.header])
    names = names or _all_columns(tables[1:], [*outcomes, options.id or ""])
    places = [_home(name, tables) for name in names]
    columns = [tables[place].require(name, "--covariates") for place, name in zip(places, names, strict=True)]
    if repeated := [name for name in outcomes + columns if (outcomes + columns).count(name) > 1]:
        raise InputError(
            f"The column {repeated[0]} is named twice among --status, --markers and --covariates. Name it once."
        )
    homes, sheets = dict(zip(columns, places, strict=True)), []
    for place, table in enumerate(tables):
        used = outcomes * (place == 0) + [column for column in columns if homes[column] == place]
        if not used:
            log.warning(f"No column of {table.name} (--covariate-file) is adjusted for. Name them in --covariates.")
        sheets.append(Sheet(table, used, options.id if not place or table.find(options.id or "") else None))
    return sheets, homes


def _all_columns(tables: Sequence[Table], taken: Sequence[str]) -> list[str]:
    """But for IDs, which are in the first column if none is named as such."""
    names: list[str] = []
    for table in tables:
        named = any(folded(name) in _NO_COVARIATES or name in taken[-1:] for name in table.header)
        others = {*_NO_COVARIATES, *map(folded, taken)}
        names += [name for name in table.header[not named :] if folded(name) not in others]
    if names:
        log.info(f"--covariates names none, so all columns of --covariate-file count: {examples(names, 50)}.")
    return list(dict.fromkeys(names))


def _home(name: str, tables: Sequence[Table]) -> int:
    """A file of covariates comes before the phenotypes."""
    having = [place for place, table in enumerate(tables) if place and table.find(name)]
    if len(having) > 1:
        raise InputError(
            f"{tables[having[0]].name} and {tables[having[1]].name} both have the column {name}. Rename or remove one."
        )
    return having[0] if having else 0 if tables[0].find(name) else len(tables) - 1


def conditioned(genotypes: Genotypes, names: Sequence[str], columns: np.ndarray) -> dict[str, np.ndarray]:
    """The dosages of the variants of --condition for these people. A missing one takes the mean."""
    if not names:
        return {}
    wanted, found = find_variants(genotypes, names, " (--condition)"), dict[str, np.ndarray]()
    block = block_at(genotypes, wanted.site, wanted.alt)
    for row, dosages in enumerate(block.values[:, columns]):
        place = ":".join(label[row] for label in (wanted.chromosome, wanted.position, wanted.other, wanted.effect))
        name, gaps = place if wanted.id[row] in (".", *found) else wanted.id[row], np.isnan(dosages)
        if gaps.all() or np.nanmin(dosages) == np.nanmax(dosages):
            raise InputError(f"{name} (--condition) does not vary among the people analysed. Name another variant.")
        (log.warning if gaps.mean() > 0.1 else log.info)(
            f"Conditioning on {name}. Its {gaps.sum():,} missing calls take the mean."
        )
        found[name] = np.where(gaps, np.nanmean(dosages), dosages)
    return found


def with_both_outcomes(
    covariates: Sequence[Covariate], rows: np.ndarray, is_case: np.ndarray, ids: np.ndarray, ledger: Ledger
) -> np.ndarray:
    """Which of `rows` are in no category that has only cases or only controls. Such people say nothing of risk."""
    kept, count = np.ones(len(rows), bool), -1
    while count != (count := kept.sum()) and 0 < is_case[kept].sum() < count:
        for covariate in covariates:
            levels, codes = np.unique(covariate.values[rows], return_inverse=True)
            if covariate.values.dtype != object and len(levels) != 2:
                continue
            people, cases = (np.bincount(codes[own], minlength=len(levels)) for own in (kept, kept & is_case))
            lone = (people > 0) & ((cases == 0) | (cases == people))
            if (lone == (people > 0)).all():
                raise InputError(
                    f"The covariate {covariate.name} separates cases from controls: none of its values has both. "
                    "Leave it out."
                )
            for at in np.flatnonzero(lone):
                level = levels[at] if levels.dtype == object else f"{levels[at]:g}"
                told = f"{covariate.name}={level} has only {'cases' if cases[at] else 'controls'}"
                log.warning(
                    f"{told}, so its {people[at]:,} people cannot be compared within it, and are set aside. To keep "
                    "them, merge it with another category."
                )
                ledger.drop(ids[rows[kept & (codes == at)]], told)
            kept &= ~lone[codes]
    return kept
