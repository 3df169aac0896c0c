"""The sweep file: an append-only CSV with one row per detector and chunk of trials.

Text is percent-encoded ASCII that starts with a letter or ``%``, so a spreadsheet cannot take
it for a formula, a number or a date. The last column is a checksum of the row's meaning, so a
torn or edited row is noticed, however its numbers are spelled.
"""

import codecs
import csv
import io
import re
import zlib
from collections.abc import Iterable
from dataclasses import astuple, dataclass, fields, replace
from typing import Any
from urllib.parse import quote, unquote

from qiskit_mimo.experiments.results import Curve
from qiskit_mimo.experiments.statistics import ErrorCounts
from qiskit_mimo.records.record import version_of

VERSION = 4
_CURVE = [field.name for field in fields(Curve)]
_COUNTS = [field.name for field in fields(ErrorCounts)]
COLUMNS = ["version", *_CURVE[:-1], "snr_db", "first_trial", *_COUNTS, "settings", "check"]
_TEXT = {"key", "detector", "channel", "snr_convention", "settings"}
# Words that pandas or a spreadsheet would read as a missing value, a number or a truth value.
_NOT_TEXT = re.compile(r"n/?an?|null|none|inf(inity)?|true|false", re.IGNORECASE)
# A line with a complete checksum was not cut short.
_WHOLE_CHECK = re.compile(r"\bc[0-9a-f]{8}\b", re.IGNORECASE)
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}


@dataclass(frozen=True)
class Row:
    """The counts of one curve at one SNR, from trial number ``first_trial`` on."""

    curve: Curve
    snr_db: float
    first_trial: int
    counts: ErrorCounts

    @property
    def stop(self) -> int:
        """The number of the first trial after this row's."""
        return self.first_trial + self.counts.trials

    @property
    def check(self) -> str:
        """A checksum of all but the time, which a spreadsheet may round."""
        values = *astuple(self.curve), f"{self.snr_db:.6f}", self.first_trial
        text = "|".join(map(str, values + astuple(self.counts)[:-1]))
        return f"c{zlib.crc32(text.encode()):08x}"


@dataclass(frozen=True)
class Dialect:
    """How a file is spelled, so that new rows match those that a spreadsheet saved."""

    encoding: str = "utf-8"
    delimiter: str = ","
    newline: str = "\n"
    decimal: str = "."
    columns: tuple[str, ...] = tuple(COLUMNS)

    def header(self) -> bytes:
        """The first line of a new file."""
        return self._lines([self.columns])

    def rows(self, rows: Iterable[Row]) -> bytes:
        """The lines of ``rows``."""
        records = [self._cells(row) for row in rows]
        return self._lines([cells.get(name, "") for name in self.columns] for cells in records)

    def _cells(self, row: Row) -> dict[str, Any]:
        """The cells of one row by column, as this dialect spells them."""
        cells = vars(row.curve) | vars(row.counts)
        version = 1 + version_of(row.curve.record)  # Only the record differs between versions.
        if version > 1:  # A double quote would need quoting, and would be hard to read encoded.
            cells["settings"] = cells["settings"].replace('"', "'")
        cells |= {name: _escaped(cells[name]) for name in _TEXT}
        for name, value in (("snr_db", row.snr_db), ("seconds", row.counts.seconds)):
            cells[name] = f"{value:.6f}".rstrip("0").rstrip(".").replace(".", self.decimal)
        return cells | {"version": version, "first_trial": row.first_trial, "check": row.check}

    def _lines(self, records: Iterable[Iterable[Any]]) -> bytes:
        text = io.StringIO()
        csv.writer(text, delimiter=self.delimiter, lineterminator=self.newline).writerows(records)
        return text.getvalue().encode(self.encoding)


@dataclass(frozen=True)
class Contents:
    """A parsed file.

    Attributes:
        size: Its length in bytes, without a half-written last row.
        prelude: What must be written after those bytes, before any new row.
    """

    rows: list[Row]
    dialect: Dialect
    size: int
    prelude: bytes


def _escaped(text: str) -> str:
    """Percent-encode ``text``, also its first character if a reader might not take it as text."""
    escaped = quote(text, safe=" ()=+:/[]{}'")
    starts_as_text = escaped[:1] in ("", "%") or escaped[0].isalpha()
    if _NOT_TEXT.fullmatch(text) or not starts_as_text:
        return f"%{ord(escaped[0]):02X}{escaped[1:]}"
    return escaped


def parse(data: bytes, name: object) -> Contents:
    """Read a sweep file, as written or as a spreadsheet saved it again."""
    header = Dialect().header()
    if len(data) < len(header) and header.startswith(data):  # It is empty, or its header is torn.
        return Contents([], Dialect(), 0, header)
    mark = next((mark for mark in _BYTE_ORDER_MARKS if data.startswith(mark)), b"")
    encoding = _BYTE_ORDER_MARKS.get(mark, "utf-8")
    # Our own cells are ASCII. Bytes of any code page in a user's extra columns pass through.
    errors = "surrogateescape" if encoding == "utf-8" else "replace"
    text = codecs.getincrementaldecoder(encoding)(errors).decode(data[len(mark) :])
    lines = io.StringIO(text, newline="").readlines()
    start, dialect = _find_header(lines, encoding, name)
    rows = []
    for number, line in enumerate(lines[start:], start + 1):
        try:
            cells = _split(line, dialect.delimiter)
            is_header = [cell.lower() for cell in cells] == list(dialect.columns)
            if any(cells) and not is_header:
                record = dict(zip(dialect.columns, cells, strict=False))
                rows.append(_row(record))
                if "," in record["seconds"] + record["snr_db"]:
                    dialect = replace(dialect, decimal=",")
        except (ValueError, csv.Error) as error:
            if line.endswith(("\n", "\r")) or _WHOLE_CHECK.search(line):  # It was not cut short.
                raise ValueError(f"{name}, line {number}: {error}") from None
            lines.pop()
    kept = "".join(lines)
    prelude = "" if kept.endswith(("\n", "\r")) else dialect.newline
    size = len(mark + kept.encode(encoding, errors))
    return Contents(rows, dialect, size, prelude.encode(encoding))


def _split(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip(" \t\xa0\x1a\x00") for cell in cells]


def _find_header(lines: list[str], encoding: str, name: object) -> tuple[int, Dialect]:
    """The number of the header line, and the dialect that it shows."""
    for number, line in enumerate(lines[:10], 1):
        if "first_trial" not in line.lower():
            continue
        for delimiter in ",;\t|":
            columns = tuple(cell.lower() for cell in _split(line, delimiter))
            if "first_trial" not in columns:
                continue
            if missing := [column for column in COLUMNS if column not in columns]:
                raise ValueError(f"{name} lacks the columns {', '.join(missing)}")
            newline = line[len(line.rstrip("\r\n")) :] or "\n"
            return number, Dialect(encoding, delimiter, newline, columns=columns)
    raise ValueError(
        f"{name} is not a sweep file: it has no header with the column first_trial. "
        "From a spreadsheet, save it as CSV UTF-8."
    )


def _number(record: dict[str, str], column: str) -> float:
    try:
        return float(record[column].replace(",", "."))
    except ValueError:
        raise ValueError(f"{column} is {record[column]!r}, which is not a plain number") from None


def _row(record: dict[str, str]) -> Row:
    """The row that a line's cells stand for, which must match their checksum."""
    if missing := [column for column in COLUMNS if column not in record]:
        raise ValueError(f"the row ends before the column {missing[0]}")
    version = _number(record, "version")
    if version not in range(1, VERSION + 1):
        raise ValueError(
            f"the row has format version {record['version']}, and this release reads versions "
            f"up to {VERSION}: upgrade qiskit-mimo"
        )
    values: dict[str, Any] = {}
    for column in COLUMNS[1:-1]:
        if column in _TEXT:
            values[column] = unquote(record[column])
        elif column == "ml_misses" and not record[column]:
            values[column] = None
        else:
            number = _number(record, column)
            whole = number.is_integer() and column not in ("snr_db", "seconds")
            values[column] = int(number) if whole else number
    if version > 1:
        values["settings"] = values["settings"].replace("'", '"')
    curve = Curve(*(values[name] for name in _CURVE))
    counts = ErrorCounts(*(values[name] for name in _COUNTS))
    row = Row(curve, values["snr_db"], values["first_trial"], counts)
    if row.check != record["check"].lower():
        raise ValueError(
            "the row does not match its check column: a value was edited, rounded or given "
            "thousands separators. Restore the row, or delete it to have it computed again."
        )
    return row
