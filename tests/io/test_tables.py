"""Any table that people can save reads back equal; damage ends in an input error."""

import bz2
import csv
import gzip
import io
import lzma
import random
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import zstandard

from fastscan import InputError, load_result, survival
from fastscan.io.matrices import read_matrix
from fastscan.io.meaning.outcomes import read_outcome
from fastscan.io.options import FileOptions
from fastscan.io.text import bgzf, lines
from fastscan.io.text.tables import read_table
from fastscan.messages import journal

IDS = ["001", "1e5", "NA", "null", "Müller", "p 7", "a,b", 'say "x"', "x;y", "1.0"]


def zipped(data):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("folder/table.txt", data)
        archive.writestr("__MACOSX/._table.txt", "litter")
    return buffer.getvalue()


COMPRESSORS = [
    bytes,
    gzip.compress,
    lzma.compress,
    bz2.compress,
    zstandard.compress,
    zipped,
    lambda data: bgzf.compress(data) + bgzf.END,
]


def saved(rows, generator):
    """The rows in one of the ways that people save them, chosen at random."""
    separator, pick = generator.choice("\t,; "), generator.choice
    comma, missing = (
        separator != "," and pick([0, 1]),
        pick(["NA", "N/A", "#N/A", ".", "NaN", "[Not Available]", "" if separator != " " else "na"]),
    )
    cells = [
        [
            cell if isinstance(cell, str) else missing if cell != cell else str(cell).replace(".", ",."[not comma])
            for cell in row
        ]
        for row in rows
    ]
    style = pick(["plain", "short header", "title", "comments", "empty rows", "empty columns", "spaced header"])
    if style == "short header":
        cells[0].pop(0)
    elif style == "title":
        cells[:0] = [["Exported"] + [""] * pick([0, len(cells[0]) - 1]) * (separator != " "), []]
    elif style == "empty rows":
        cells[3:3] = [[], [""] * len(cells[0])] if separator != " " else [[]]
        cells.append([])
    elif style == "empty columns" and separator != " ":
        cells = [[*row, "", ""] for row in cells]
    elif style == "spaced header" and separator != " ":
        cells[0] = [f" {name} " for name in cells[0]]
    text = io.StringIO()
    end = pick(["\n", "\r\n", "\r"])
    text.write(f"# made by a program, version 2{end}" * (style == "comments"))
    csv.writer(
        text, delimiter=separator, lineterminator=end, quoting=pick([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    ).writerows(cells)
    return pick(COMPRESSORS)(text.getvalue().encode(pick(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])))


def make_matrix(generator):
    values = (
        np.random.default_rng(generator.randrange(2**32)).normal(size=(generator.randint(3, 60), len(IDS))).round(2)
    )
    values[values > 1.5] = np.nan
    return pd.DataFrame(values, [f"gene{number}" for number in range(len(values))], IDS)


def as_rows(frame):
    return [
        ["name", *frame.columns],
        *([name, *row] for name, row in zip(frame.index, frame.to_numpy().tolist(), strict=True)),
    ]


@pytest.mark.parametrize("seed", range(10))
def test_any_saved_matrix_reads_back_equal(seed, tmp_path):
    generator = random.Random(seed)
    for _ in range(40):
        frame = make_matrix(generator)
        (tmp_path / "table").write_bytes(saved(as_rows(generator.choice([frame, frame.T])), generator))
        matrix = read_matrix(tmp_path / "table", FileOptions(), IDS)
        assert (list(matrix.features), list(matrix.samples)) == (list(frame.index), IDS)
        np.testing.assert_array_equal(matrix.values(), frame)


@pytest.mark.parametrize("seed", range(10))
def test_damage_gives_an_input_error_or_a_table(seed, tmp_path):
    generator, refusals = random.Random(seed), 0
    for _ in range(80):
        data = bytearray(saved(as_rows(make_matrix(generator)), generator))
        at = generator.randrange(len(data))
        data[at : generator.choice([None, at + 1, at + 30])] = generator.choice(
            [b"", b'"', b"\0", b"\t", generator.randbytes(20)]
        )
        (tmp_path / "table").write_bytes(data)
        try:
            read_matrix(tmp_path / "table", FileOptions(), IDS).values()
        except InputError as error:
            refusals += "table" in str(error)
    assert refusals > 50


@pytest.mark.parametrize("compress", COMPRESSORS)
def test_a_cut_off_file_is_refused(compress, tmp_path):
    data = compress(make_matrix(random.Random(0)).to_csv(sep="\t", na_rep="NA").encode())
    (tmp_path / "table").write_bytes(data[:-40])
    with pytest.raises(InputError, match="cut off"):
        read_matrix(tmp_path / "table", FileOptions())


def table_of(text, tmp_path, **options):
    (tmp_path / "t.txt").write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_table(tmp_path / "t.txt", FileOptions(**options).reading().text)


@pytest.mark.parametrize(
    "codes", ["0 1", "1 2", "0.0 1.0", "FALSE TRUE", "Alive Dead", "0:LIVING 1:DECEASED", "no YES", "control case"]
)
def test_events(codes, tmp_path):
    no, yes = codes.split()
    table = table_of(f"id\t Event \na\t{no}\nb\t{yes}\nc\tunknown\n", tmp_path)
    np.testing.assert_array_equal(read_outcome(table, table.require("event", ""), None, ""), [0, 1, np.nan])


def test_only_true_ambiguity_asks_for_an_option(tmp_path):
    text = "id;t\na;1,234\nb;12\n"
    with pytest.raises(InputError, match=r"'1,234'.*--decimal"):
        table_of(text, tmp_path).numbers("t")
    for given, options, first in (
        (text, {"decimal": "comma"}, 1.234),
        (text, {"decimal": "point"}, 1234),
        (text + "c;0,5\n", {}, 1.234),
        (text + "c;1,234.5\n", {"decimal": "point"}, 1234),
    ):
        assert table_of(given, tmp_path, **options).numbers("t")[0] == first
    assert table_of("id\tt\nЖ\t1\n".encode("cp1251"), tmp_path, encoding="cp1251").text("id")[0] == "Ж"


def test_a_word_among_numbers_is_placed(tmp_path):
    (tmp_path / "m.tsv").write_text("gene\ta\tb\ng1\t0\t1\n\ng2\t1\tlost\n")
    with pytest.raises(InputError, match=r"m\.tsv, line 4, column b: 'lost' is not a number"):
        read_matrix(tmp_path / "m.tsv", FileOptions())


def test_an_endless_line_is_refused(tmp_path):
    with gzip.open(tmp_path / "line.gz", "wb", 1) as file:
        file.write(b"1" * (lines.LONGEST_LINE + 5))
    with pytest.raises(InputError, match="longer than the limit"):
        read_table(tmp_path / "line.gz", FileOptions().reading().text)


def test_workbooks(tmp_path):
    import datetime

    book = openpyxl.Workbook()
    for row in [
        ["My calls"],
        [],
        ["gene", 1001, "002", 1003],
        ["TP53", 1.0, 0, None],
        [datetime.date(2016, 3, 1), 0, 1, 1],
    ]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    with journal(quiet=True) as written:
        matrix = read_matrix(tmp_path / "a.xlsx", FileOptions())
    assert list(matrix.samples) == ["1001", "002", "1003"] and "2016-03-01 (number 2)" in written.warnings[0]
    np.testing.assert_array_equal(matrix.values(), [[1, 0, np.nan], [0, 1, 1]])
    book.create_sheet("notes").append(["x"])
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match=r"Sheet, notes\. Name one with --sheet"):
        read_matrix(tmp_path / "a.xlsx", FileOptions())
    assert len(read_matrix(tmp_path / "a.xlsx", FileOptions(sheet="Sheet")).features) == 2


def test_names_stay_text_in_hits(tmp_path):
    tables, names = (
        survival.simulate(samples=500, genes=6).tables,
        ["a\tb", 'q"r', "x\ny", "=SUM(A1)", "@cmd", "'=odd"],
    )
    tables["alterations"].index = names
    result = survival.scan_pairs(**tables, out=tmp_path, no_report=True, quiet=True)
    hits = pd.read_csv(tmp_path / "hits.tsv", sep="\t")
    assert {*hits["gene_1"], *hits["gene_2"]} == {*names[:3], "'=SUM(A1)", "'@cmd", "''=odd"} and hits[
        "statistic"
    ].notna().all()
    assert load_result(tmp_path).hits.equals(result.hits)


def test_arrays_from_python():
    tables = survival.simulate(samples=500, genes=6).tables
    expected = survival.scan_pairs(**tables, quiet=True).hits["statistic"]
    for array in (tables["alterations"].to_numpy(), tables["alterations"].to_numpy().T):
        np.testing.assert_allclose(
            survival.scan_pairs(array, tables["clinical"].reset_index(drop=True), quiet=True).hits["statistic"],
            expected,
        )
