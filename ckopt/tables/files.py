"""A table file as rows of cells, and back: text in any common dress, or a workbook."""

import gzip
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import tee
from pathlib import Path
from typing import Any

from ckopt.common.files import replacing
from ckopt.common.text import decode, sniff
from ckopt.tables.cells import Row, inert
from ckopt.tables.delimited import aligned_rows, delimited_rows
from ckopt.tables.workbook import ColumnLook, read_sheets, write_workbook

_DAMAGE = (OSError, EOFError, LookupError, SyntaxError, TypeError, ValueError, zipfile.error, zlib.error)


@dataclass
class FileLayout:
    """One way to read a file. Text is split only as far as its rows are asked for."""

    rows: Iterable[Row]
    delimiter: str = ""
    sheet: str | None = None
    visible: bool = True
    notices: list[str] = field(default_factory=list)
    stray_quotes: list[int] = field(default_factory=list)  #: their lines, among the rows read so far
    quoted_starts: frozenset[int] = frozenset()  #: the lines that begin with a quote

    def peek(self) -> Iterator[Row]:
        """The rows from the first on, without using them up."""
        self.rows, copy = tee(self.rows)
        return copy


def layouts(path: Path, encoding: str | None) -> list[FileLayout]:
    """Each way to read the file: one a sheet, or one a delimiter."""
    data = path.read_bytes()
    try:
        if data.startswith(b"\x1f\x8b"):
            data = gzip.decompress(data)
        if data.startswith(b"PK\x03\x04"):
            return [
                FileLayout(sheet.rows, "", sheet.title, sheet.visible, sheet.notices) for sheet in read_sheets(data)
            ]
    except _DAMAGE as error:
        raise ValueError(f"the workbook or archive is damaged, or is no .xlsx or .gz file ({error})") from None
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is an old .xls or a protected workbook; save it as .xlsx or .csv")
    if encoding is None and sniff(data) == "cp1252":
        warnings.warn(
            f"{path} is not Unicode, and is read as cp1252; for another code page use --encoding", stacklevel=1
        )
    return list(_text_layouts(decode(data, encoding).split("\n")))


def _text_layouts(lines: list[str]) -> Iterator[FileLayout]:
    spaced = [line.replace("\t", "  ").strip() for line in lines]
    quoted_starts = frozenset(number for number, line in enumerate(spaced, 1) if line.startswith('"'))
    for delimiter in "\t;,| ":
        stray_quotes: list[int] = []
        rows = delimited_rows(spaced if delimiter == " " else lines, delimiter, stray_quotes)
        yield FileLayout(rows, delimiter, stray_quotes=stray_quotes, quoted_starts=quoted_starts)
    yield FileLayout(aligned_rows(spaced), " ")


def csv_text(header: list[str], rows: list[list[Any]]) -> str:
    return "".join(",".join(map(_field, row)) + "\n" for row in [header, *rows])


def _field(cell: Any) -> str:
    """Quoting text that holds any delimiter keeps it one cell in every locale's spreadsheet."""
    if cell is None:
        return ""
    text = inert(cell) if isinstance(cell, str) else str(cell)
    if re.search('[,;\t"\r\n]', text):
        return '"' + text.replace('"', '""') + '"'
    return text


def write_table(path: Path, header: list[str], rows: list[list[Any]], looks: Sequence[ColumnLook] = ()) -> None:
    """As .xlsx if the name ends so, else as CSV. Only a workbook shows the `looks` of its columns."""
    with replacing(path) as file:
        if path.suffix.lower() == ".xlsx":
            write_workbook(file, header, rows, looks)
        else:
            text = csv_text(header, rows)
            encoding = "utf-8" if text.isascii() else "utf-8-sig"  # Excel needs the mark
            file.write(text.encode(encoding, "backslashreplace"))
