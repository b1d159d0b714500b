"""Walking through a file, line by line, for the tables that have a column."""

import itertools
import re
from collections import deque
from collections.abc import Iterable, Iterator

from ckopt.simulation.reading.columns import lines
from ckopt.simulation.reading.columns.cells import SPACE, looks_like_number, split
from ckopt.simulation.reading.columns.header import mentions
from ckopt.simulation.reading.columns.lines import Line, TextBetweenRows
from ckopt.simulation.reading.columns.start import table_at
from ckopt.simulation.reading.columns.table import LogTable, RowsBelow
from ckopt.simulation.reading.curve import Curve
from ckopt.simulation.schema import Output

#: The layout of a table is taken from its first row and so many lines below it.
LOOK_AHEAD = 20
#: Typographic minus signs and the bars of drawn boxes; and marks that are no text.
_PLAIN = str.maketrans({"\u2212": "-", "\u2502": "|", "\u2503": "|", "\0": None, "\x1a": None, "\ufeff": None})
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")

#: A table; or, where there should have been one, what is wrong.
Found = LogTable | str


class Scan:
    """With `after`, it finds one thing for each line that matches. Else it finds each table that has the column."""

    def __init__(self, output: Output, loosely: bool) -> None:
        """`loosely` lets a title differ in case and spacing."""
        assert output.column is not None
        self.output, self.column, self.loosely = output, output.column, loosely
        self.found_table = False
        self.near_miss: Line | None = None  #: a line with the title, under which the rows have another width
        self._table: LogTable | None = None
        self._previous: LogTable | None = None
        self._between = TextBetweenRows()
        self._marker: Line | None = None  #: the match of `after` whose table has not begun
        self._bare_header: Line | None = None  #: a repeat of the last table's header, with no row below it so far
        self._unended: int | None = None  #: the number of the last line, if no line break ends it
        self._finished: list[Found] = []

    def tables(self, texts: Iterable[str]) -> Iterator[Found]:
        for line, below in _with_lines_below(self._lines(texts)):
            self._read(line, below)
            yield from self._finished
            self._finished.clear()
        self._refuse_last_label()
        self._end_section()
        yield from self._finished

    def _lines(self, texts: Iterable[str]) -> Iterator[Line]:
        for number, text in enumerate(texts, 1):
            self._unended = None if text.endswith("\n") else number
            text = _COLOUR.sub("", text.rstrip("\n").translate(_PLAIN))
            if not _matches(self.output.skip, text) or self._is_marker(text):
                yield Line(number, text)

    def _is_marker(self, text: str) -> bool:
        # A pattern may end in the line break, as in 'stress\s'.
        return _matches(self.output.after, text + "\n")

    def _read(self, line: Line, below: Iterable[Line]) -> None:
        if self._is_marker(line.text):
            self._end_section()
            self._marker, self._between = line, TextBetweenRows.below_marker(line)
        elif self.output.after and not (self._marker or self._table):
            return
        elif self._table and _matches(self.output.until, line.text):
            self._end_table()
            self._between = TextBetweenRows.below_marker(line)
        elif lines.is_spacing(line.text):
            self._between.add_spacing(line)
        elif self._continues(line, below) or self._begins(line, below):
            self._between, self._bare_header = TextBetweenRows(), None
        else:
            self._note_text(line)

    def _continues(self, line: Line, below: Iterable[Line]) -> bool:
        """Add a line to the open table if it is one of its rows."""
        table, between = self._table, self._between
        if table is None or lines.is_never_a_row(line.text) or table.repeats_header(line):
            return False
        if (cells := table.layout.fit(line.text)) is None:
            return False
        if between.lines:
            alone = not _second_row(table, below)
            rows_below = table.classify_rows_below(
                between, cells, below_marker=self.output.after is not None, alone=alone
            )
            if rows_below is RowsBelow.NEW_TABLE:
                if not table.is_lone_labelled_row:  # which may turn out to be a caption of these rows
                    self._end_table(rows_follow=True)
                return False
            if rows_below is RowsBelow.DOUBTFUL:
                _doubt_the_end(table, between.first_prose or between.lines[0], line)
        if line.number == self._unended:
            table.check_unended(line, cells)
        table.add(line, cells, between.spaced or "\f" in line.text)
        return True

    def _begins(self, line: Line, below: Iterable[Line]) -> bool:
        """Open a new table if the line is its first row."""
        old, between = self._table, self._between
        if lines.is_never_a_row(line.text) or (old and not between.lines and not between.spaced):
            return False
        if self.output.after and not self._marker and not (old and old.is_lone_labelled_row):
            return False
        if isinstance(self.column, str) and not any(mentions(text, self.column) for _, text in between.lines):
            return False
        if old and not old.may_be_log_line and self._is_damaged_row(old, line):
            return False
        new = table_at(line, below, between, self.column, Curve(self.output.reduce))
        if new is None:
            self._note_near_miss(line)
            return False
        if not self.loosely and isinstance(self.column, str) and not (new.header and new.header.has(self.column)):
            return False
        if old and new.may_be_log_line and not _second_row(new, below):
            return False
        if old and self.output.after:
            # Only one table is read below a marker. If it is a label with few numbers, this one may be meant instead.
            if old.may_be_log_line and 2 * sum(old.layout.numeric) <= old.layout.width:
                old.fail(f"{old.first_row} may be the table, or a caption; if it is a caption, match it with `skip`")
            return False
        earlier = self._previous if old else None
        self._end_table(rows_follow=True)
        if earlier and not new.header and _resumes(earlier, new):
            _doubt_the_end(new, next(iter(between.lines), line), line)
        self._table, self._marker, self.found_table = new, None, True
        return True

    def _note_near_miss(self, line: Line) -> None:
        """Remember a line that begins no table, though the title stands above it."""
        begins_like_a_row = any(map(looks_like_number, re.split(r"[\s,;|]+", line.text.strip())[:2]))
        if isinstance(self.column, str) and begins_like_a_row and self.near_miss is None:
            self.near_miss = next(above for above in reversed(self._between.lines) if mentions(above.text, self.column))

    def _note_text(self, line: Line) -> None:
        table, between = self._table, self._between
        if table and self._is_damaged_row(table, line):
            table.refuse(line)
            # Below a line of the log, words may be the header of the first real table.
            if not table.may_be_log_line or any(map(looks_like_number, split(line.text, table.layout.separator))):
                return
        if lines.is_log_message(line.text):
            between.add_log_message(line)
            return
        latest = table or self._previous
        if latest and latest.repeats_header(line) and not (between.new_page or "\f" in line.text):
            self._bare_header = line
        if table and between.possible_row is None and table.layout.could_be_row(line.text):
            between.possible_row = line
        between.add_text(line)

    def _is_damaged_row(self, table: LogTable, line: Line) -> bool:
        """Whether a line that does not fit is a row. The further it is from them, the more it must be like them."""
        layout, between = table.layout, self._between
        if between.paragraphs or table.repeats_header(line) or not layout.could_be_row(line.text):
            return False
        cells = split(line.text, layout.separator)
        if between.first_prose is None and layout.is_row_without_numbers(line.text):
            return True
        counts_on = table.rows > 1 and table.first_column.counts_on(cells[0])
        if between.first_prose:
            return counts_on and all(len(split(text, SPACE)) != len(cells) for _, text in between.lines)
        if between.spaced or between.lines:
            if layout.labelled:
                return layout.delimited and len(cells) > 1 and any(map(looks_like_number, cells))
            only_numbers = not between.lines and all(map(looks_like_number, cells))
            return counts_on or only_numbers or (looks_like_number(cells[0]) and len(cells) == layout.width)
        if layout.labelled and not any(map(looks_like_number, cells)):
            return not (between.continues_log_message(line) or table.echoes_text_above(line))
        return True

    def _refuse_last_label(self) -> None:
        """A word below a blank line may head what follows. At the end of the file nothing does, so it may be a row."""
        table, word = self._table, self._between.first_prose
        if table is None or word is None or not table.layout.is_bare_label(word.text):
            return
        others = [line.text for line in self._between.lines if line != word]
        if word in self._between.lines and all(lines.is_never_a_row(text) or lines.is_closing(text) for text in others):
            table.refuse(word)

    def _end_table(self, rows_follow: bool = False) -> None:
        """`rows_follow` says that another table begins here, so that the last paragraph is its heading."""
        if self._table:
            word = self._between.first_prose
            if word and not (rows_follow and word in self._between.paragraph):
                self._table.notice_bare_label(word, "until")
            self._table.finish()
            self._finished.append(self._table)
            self._table, self._previous = None, self._table

    def _end_section(self) -> None:
        """At a match of `after`, and at the end of the file."""
        self._end_table()
        if self._marker:
            self._finished.append(f"there are no rows with a column {self.column!r} after {self._marker}".rstrip(","))
        elif self._bare_header and not self.output.after:
            self._finished.append(f"the header in {self._bare_header} has no rows that fit it")
        self._marker = self._previous = self._bare_header = None


def _matches(pattern: str | None, text: str) -> bool:
    return pattern is not None and re.search(pattern, text) is not None


def _doubt_the_end(table: LogTable, text: Line, row: Line) -> None:
    table.end_in_doubt = True
    table.fail(
        f"{text} may interrupt the table or end it, as rows go on in line {row.number}; "
        "match it with `skip` to read on, or with `until` to stop there"
    )


def _second_row(table: LogTable, below: Iterable[Line]) -> bool:
    others = (text for _, text in below if not (lines.is_spacing(text) or lines.is_never_a_row(text)))
    return table.layout.fit(next(others, "")) is not None


def _resumes(earlier: LogTable, new: LogTable) -> bool:
    """Whether rows take up an earlier table again, after one of another form has cut into it."""
    return earlier.layout.numeric == new.layout.numeric and earlier.first_column.counts_on(new.first_column.first or "")


def _with_lines_below(source: Iterator[Line]) -> Iterator[tuple[Line, deque[Line]]]:
    ahead = deque(itertools.islice(source, LOOK_AHEAD + 1))
    while ahead:
        yield ahead.popleft(), ahead
        ahead.extend(itertools.islice(source, 1))
