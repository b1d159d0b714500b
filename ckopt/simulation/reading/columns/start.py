"""Recognizing the first row of a table, and looking back from it for the header and for damaged rows."""

import itertools
import re
from collections.abc import Iterable

from ckopt.simulation.reading.columns import lines
from ckopt.simulation.reading.columns.cells import (
    SPACE,
    WIDE_SPACE,
    begins_with_digits,
    is_value,
    looks_like_number,
    right_edges,
    separators,
    split,
    value_of,
)
from ckopt.simulation.reading.columns.header import LogHeader, headers_in, is_unit, is_units
from ckopt.simulation.reading.columns.layout import RowLayout, is_label
from ckopt.simulation.reading.columns.lines import LINES_ABOVE, Line, TextBetweenRows
from ckopt.simulation.reading.columns.table import LogTable
from ckopt.simulation.reading.curve import Curve


def table_at(
    line: Line, below: Iterable[Line], above: TextBetweenRows, column: int | str, curve: Curve
) -> LogTable | None:
    """The table that has the line as a row, with that row in it; or None if no table with the column begins here."""
    candidates = [separator for separator in separators(line.text) if _may_be_first_row(line, separator)]
    if not candidates:
        return None
    sample = _sample(line, below)
    if _is_indented_by_tabs(sample, above):
        candidates = [separator for separator in candidates if separator != "\t"]
    layouts = [RowLayout.of(sample, separator) for separator in candidates]
    layouts = [layout for layout in layouts if not _is_above_the_rows(layout, sample)]
    layout, header = _with_header(layouts, above, column)
    if layout is None or (header is None and isinstance(column, str)):
        return None
    if isinstance(column, int) and not _looks_like_rows(layout, sample, header is not None):
        return None

    places = header.places(column) if header and isinstance(column, str) else [int(column) - 1]
    table = LogTable(layout, header, _text_above(above, layout), places[0], curve)
    if header and len(places) > 1:
        numbers = ", ".join(str(place + 1) for place in places)
        table.fail(f"{header.line} has the title {column!r} over columns {numbers}; give one of these numbers")
    _look_back(table, line)
    if header and isinstance(column, int) and header.may_be_a_row(layout):
        table.notices.append(
            f"{header.line} is taken for the header, but may be a row without numbers; "
            "give the column by its title to settle that"
        )
    if not header and table.text_above and table.text_above[-1] != above.marker:
        table.notice_bare_label(table.text_above[-1], "skip")
    if (cells := layout.fit(line.text)) is None:
        table.refuse(line)
    table.add(line, cells or split(line.text, layout.separator))
    return table


def _may_be_first_row(line: Line, separator: str) -> bool:
    """It has a number, and is no statement such as "Initial residual = 0.1"."""
    cells = split(line.text, separator)
    if separator == WIDE_SPACE and any(map(_is_parted_by_a_sign, cells)):
        return False
    numbers = sum(map(looks_like_number, cells))
    if separator in (SPACE, WIDE_SPACE) and " = " in line.text and not looks_like_number(cells[0]):
        return 2 * numbers > len(cells)
    return numbers > 0


def _is_parted_by_a_sign(cell: str) -> bool:
    """Whether it is several numbers of fixed widths, between which a minus sign has taken one of two spaces."""
    return " -" in cell and all(map(looks_like_number, cell.split()))


def _is_indented_by_tabs(sample: list[str], above: TextBetweenRows) -> bool:
    """A tab that begins every row is no empty cell, unless the header has a title for it."""
    has_first_title = any(re.match(r"[^\t#]+\t", line.text) for line in above.paragraph)
    return all(text.startswith("\t") for text in sample) and not has_first_title


def _sample(first: Line, below: Iterable[Line]) -> list[str]:
    """The first row, and the lines with numbers that follow it."""
    texts = (line.text for line in below)
    texts = (text for text in texts if not (lines.is_spacing(text) or lines.is_never_a_row(text)))
    return [
        first.text,
        *itertools.takewhile(lambda text: any(map(looks_like_number, split(text, separators(text)[0]))), texts),
    ]


def _is_above_the_rows(layout: RowLayout, sample: list[str]) -> bool:
    """A line that begins with a word, above rows that begin with numbers, is a caption or a header."""
    if not layout.labelled or len(sample) == 1:
        return False
    leads = [split(text, layout.separator)[0] for text in sample]
    return looks_like_number(leads[1]) and sum(map(looks_like_number, leads)) >= sum(map(is_label, leads))


def _text_above(above: TextBetweenRows, layout: RowLayout) -> list[Line]:
    """The last paragraph above the rows; and what comes before, if that one is only comments or damaged rows."""
    for line in above.paragraph:
        if lines.is_comment(line.text) and not any(headers_in(line, layout)):
            continue
        if layout.fit(line.text) is not None or layout.is_row_without_numbers(line.text):
            continue
        if not layout.could_be_row(line.text) or (any(headers_in(line, layout)) and not layout.delimited):
            return list(above.paragraph)
    return list(above.lines)


def _with_header(
    layouts: list[RowLayout], above: TextBetweenRows, column: int | str
) -> tuple[RowLayout | None, LogHeader | None]:
    """A header settles whether "snow 1,5" is split at its space or at its comma."""
    found = []
    for layout in layouts:
        if isinstance(column, int) and layout is not layouts[0] and layout.width == 1:
            continue  # any caption of one word would make "1,5" one number
        if header := _header(layout, _text_above(above, layout), column):
            if not layout.delimited or layout.separator in header.line.text:
                return layout, header
            found.append((layout, header))
    if found:
        return found[0]
    return next((layout for layout in layouts if layout.separator != WIDE_SPACE), None), None


def _header(layout: RowLayout, text_above: list[Line], column: int | str) -> LogHeader | None:
    """The nearest line with a title for each column, the wanted one among them.

    But for a column that is given by number, in delimited rows with labels, it is the farthest such line. In
    other rows with labels, a line that is surely a header goes before a nearer one that may be a row.
    """
    nearest_first = [header for line in reversed(text_above) for header in headers_in(line, layout)]
    if isinstance(column, str):
        return next((header for header in nearest_first if header.places(column)), None)
    headers = [header for header in nearest_first if _is_only_titles(header, layout)]
    delimited = [header for header in headers if layout.delimited and layout.separator in header.line.text]
    if delimited and layout.labelled:
        # A row that has words for its numbers stands below the header, and must not pass for it.
        plain = [header for header in delimited if not re.search(r"^\s*#| \d", header.line.text)]
        return plain[-1] if plain else delimited[0]
    headers = delimited or headers
    if headers and headers[0].may_be_a_row(layout):
        return next((header for header in headers if header.is_surely_titles()), headers[0])
    return next(iter(headers), None)


def _is_only_titles(header: LogHeader, layout: RowLayout) -> bool:
    """With no title to go by, only a line of words that is no row passes for a header."""
    text = header.line.text
    if layout.labelled and any(map(begins_with_digits, header.titles)):
        return False
    if layout.is_row_without_numbers(text):
        return False
    return not any(map(looks_like_number, header.titles)) and layout.fit(text) is None and not lines.is_caption(text)


def _looks_like_rows(layout: RowLayout, sample: list[str], has_header: bool) -> bool:
    """Whether lines are a table, and not a log's sentences with numbers in them."""
    cells = [cell for cell in split(sample[0], layout.separator) if cell]
    if not any(cell.strip("*") for cell in cells) and not has_header:
        return len(sample) > 1 and layout.fit(sample[1]) is not None  # else it is a banner
    if 2 * sum(map(looks_like_number, cells)) > len(cells):
        return True
    if layout.separator == SPACE and any(cell.endswith((":", "=")) for cell in cells):
        return False
    rows = [row for text in sample if (row := layout.fit(text)) is not None]
    if not layout.labelled and len(rows) < 2:
        return all(map(is_value, cells))
    has_fractions = any(looks_like_number(cell) and not cell.isdigit() for row in rows for cell in row)
    return has_header or layout.delimited or (has_fractions and (len(rows) > 1 or layout.width == 2))


def _look_back(table: LogTable, first: Line) -> None:
    """Rows without a number, and damaged ones, may stand above the first that was recognized."""
    layout = table.layout
    if not table.header and len(table.text_above) == LINES_ABOVE and layout.fit(table.text_above[0].text) is not None:
        table.fail(f"{table.text_above[0]} has no number, and more such rows may stand above it")
    for line in table.text_above:
        if table.header and line.number <= table.header.line.number:
            continue
        if lines.is_never_a_row(line.text) and not (table.header and lines.is_timing(line.text)):
            continue  # but a timing between a header and its rows is one of them
        cells = layout.fit(line.text)
        if cells is not None and not _is_dashes(cells):
            table.add(line, cells)
        elif table.header:
            if layout.could_be_row(line.text) and not is_units(line.text, layout):
                table.refuse(line)
            elif _goes_on_with_titles(line, layout):
                table.further_titles = line
        else:
            leads_up = line is table.text_above[-1] and _leads_up_to(line, first, layout)
            if leads_up or layout.is_row_without_numbers(line.text):
                table.refuse(line)


def _goes_on_with_titles(line: Line, layout: RowLayout) -> bool:
    """Whether a line below the header has a word for each column but the first, and these are no units."""
    words = line.text.split()
    if layout.separator != SPACE or len(words) != layout.width - 1:
        return False
    first_column = line.text[: right_edges(layout.example_row)[0]]
    return not first_column.strip() and not all(map(is_unit, words))


def _is_dashes(cells: list[str]) -> bool:
    return any(cells) and not any(cell.strip("-") for cell in cells)


def _leads_up_to(line: Line, first: Line, layout: RowLayout) -> bool:
    """Whether the text right above a table that has no header may be its first row."""
    cells, row = split(line.text, layout.separator), split(first.text, layout.separator)
    if not cells or layout.labelled or not layout.could_be_row(line.text):
        return False
    if looks_like_number(cells[0]):
        return looks_like_number(row[0]) and value_of(cells[0]) < value_of(row[0])
    return any(looks_like_number(cell) and not cell.isdigit() for cell in cells)
