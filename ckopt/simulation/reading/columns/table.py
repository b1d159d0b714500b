"""One table as it is read, and whether the rows below some text still belong to it."""

import math
import re
from enum import Enum, auto

from ckopt.simulation.reading.columns import lines
from ckopt.simulation.reading.columns.cells import is_value, looks_like_number, notation, split, value_of
from ckopt.simulation.reading.columns.header import LogHeader, headers_in
from ckopt.simulation.reading.columns.layout import RowLayout
from ckopt.simulation.reading.columns.lines import Line, TextBetweenRows
from ckopt.simulation.reading.curve import Curve
from ckopt.tables.names import is_known_unit, key, same_unit, split_unit

#: A first column counts on if it moves by no more than so many of its longest steps so far.
LONGEST_STRIDE = 4
#: Two lines above tables are alike if they have so many words in common, or half of all their words.
SHARED_WORDS = 4
SKIP_ADVICE = "if it is no row, match it with `skip`"

_MAY_GROUP_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
#: With fewer decimals it may be a format such as %g, which writes an exponent for some numbers only.
_FIXED_EXPONENT = re.compile(r"\.0{3,}e")


class RowsBelow(Enum):
    """What the rows below some text are."""

    SAME_TABLE = auto()
    NEW_TABLE = auto()
    DOUBTFUL = auto()


class FirstColumn:
    """Mostly a time or a count, whose course tells where a table goes on."""

    def __init__(self) -> None:
        self.first: str | None = None
        self.varies = False
        self._last = math.nan
        self._least_step, self._greatest_step = math.inf, -math.inf

    def add(self, cell: str) -> None:
        if self.first is None:
            self.first = cell
        self.varies = self.varies or cell != self.first
        if looks_like_number(cell) and math.isfinite(value := value_of(cell)):
            if math.isfinite(step := value - self._last):
                self._least_step, self._greatest_step = min(self._least_step, step), max(self._greatest_step, step)
            self._last = value

    def counts_on(self, cell: str) -> bool:
        """Whether it has only risen, or only fallen, and the cell is a likely next step."""
        step = value_of(cell) - self._last if looks_like_number(cell) else math.nan
        if self._least_step == math.inf:  # there has been one row
            return step > 0
        if self._least_step >= 0:
            return 0 < step <= LONGEST_STRIDE * self._greatest_step
        return self._greatest_step <= 0 and LONGEST_STRIDE * self._least_step <= step < 0


class LogTable:
    """The wanted column of a table. It has a `fault` if it cannot be trusted."""

    def __init__(
        self, layout: RowLayout, header: LogHeader | None, text_above: list[Line], place: int, curve: Curve
    ) -> None:
        self.layout, self.header, self.place, self.curve = layout, header, place, curve
        self.text_above = text_above  #: the header included
        self.first_row: Line | None = None
        self.rows = 0
        self.first_column = FirstColumn()
        self.fault: str | None = None
        self.notices: list[str] = []  #: on lines that are most likely no rows, though the file cannot prove it
        self.end_in_doubt = False  #: whether it may really be two tables
        self.further_titles: Line | None = None  #: a second line of the header, which is blank in the first column
        self._last_cell = ""
        self._spaced_rows = 0
        self._row_apart: Line | None = None  #: the latest row, if it alone is set off from the one before
        self._total: Line | None = None  #: the latest row, if its label says that it sums up the others
        self._decimal_marks: dict[str, Line] = {}  #: the first row with each way of marking decimals
        self._unit = _unit_in_title(header, place)  #: or else the first that stood behind a number

    def fail(self, why: str) -> None:
        self.fault = self.fault or why

    def refuse(self, line: Line) -> None:
        """Fail for a line that may be a damaged row."""
        cells, width = split(line.text, self.layout.separator), self.layout.width
        trouble = "does not fit" if len(cells) == width else f"has {len(cells)} cells, not {width} like"
        self.fail(f"{line} {trouble} the row {' '.join(self.layout.example_row.split())[:120]!r}; {SKIP_ADVICE}")

    def notice_bare_label(self, line: Line, option: str) -> None:
        """A lone word beside rows with labels is mostly a heading. `option` is the one that would say so."""
        if self.layout.is_bare_label(line.text):
            self.notices.append(
                f"{line} is taken for a heading, but may be a row without numbers; "
                f"match it with `{option}` to settle that"
            )

    def add(self, line: Line, cells: list[str], spaced: bool = False) -> None:
        """`spaced` says that a blank or ruled line stands above the row."""
        if self.layout.labelled and self.rows:
            self._spaced_rows += spaced
            self._row_apart = line if spaced and self._spaced_rows == 1 else None
            self._total = line if lines.is_total(line.text) else None
        self.first_row = self.first_row or line
        self.rows += 1
        self.first_column.add(cells[0])
        if self.further_titles and not cells[0]:
            self.fail(f"{line} may be the rest of the row above, as the header takes two lines too; {SKIP_ADVICE}")
        if self.place >= len(cells):
            self.fail(f"{line} has {len(cells)} cells, not {self.place + 1}")
        elif not is_value(cell := cells[self.place]):
            self.fail(f"{line} has {cell[:60]!r}, which is not a number; {SKIP_ADVICE}")
        else:
            self._note_decimal_mark(line, cell)
            self._check_unit(line, cells)
            self.curve.add(value_of(cell))
            self._last_cell = cell

    def check_unended(self, line: Line, cells: list[str]) -> None:
        """Before a row is added in which the file stops. A number that has lost its exponent still looks like one."""
        if self.place != len(cells) - 1 or self.rows < 2 or not looks_like_number(cells[-1]):
            return
        usual, own = self._usual_notation() or "", notation(cells[-1])
        if _FIXED_EXPONENT.match(usual) and own != usual and usual.startswith(own):
            self.fail(f"{line} ends the file in the middle of a number")

    def _usual_notation(self) -> str | None:
        """The notation of the wanted column, if the example row and the latest agree in it."""
        example, latest = split(self.layout.example_row, self.layout.separator), notation(self._last_cell)
        return latest if self.place < len(example) and notation(example[self.place]) == latest else None

    def _check_unit(self, line: Line, cells: list[str]) -> None:
        """Nothing is converted, so the units that stand behind a column's numbers must agree."""
        behind = self.place + 1
        if behind >= len(cells) or is_value(cells[behind]) or not is_known_unit(cells[behind]):
            return
        titles = self.header.titles if self.header else []
        if behind < len(titles) and key(titles[behind]) not in ("", "unit", "units"):
            return  # the word has a column of its own
        unit = cells[behind].strip("[]()")
        self._unit = self._unit or unit
        are_labels = all(len(word) == 1 and word.isupper() for word in (unit, self._unit))  # such as cases A and B
        if not same_unit(unit, self._unit) and not are_labels:
            self.fail(f"{line} is in {unit}, but the column began in {self._unit}; have the simulation keep to one")

    def _note_decimal_mark(self, line: Line, cell: str) -> None:
        if "." in cell:
            self._decimal_marks.setdefault("point", line)
        elif "," in cell:
            # Semicolons separate cells just where the comma marks decimals.
            unclear = _MAY_GROUP_THOUSANDS.fullmatch(cell) and self.layout.separator != ";"
            self._decimal_marks.setdefault("unclear comma" if unclear else "comma", line)

    def finish(self) -> None:
        """Find the faults that only the whole table shows."""
        if self._row_apart and self.rows > 2:
            self.fail(f"{self._row_apart} stands apart, and may be a last row or a footer; {SKIP_ADVICE}")
        if self._total and self.curve.reduction != "last":
            self.fail(f"{self._total} may be a last row or their total; {SKIP_ADVICE}")
        comma = self._decimal_marks.get("comma") or self._decimal_marks.get("unclear comma")
        if comma and ("point" in self._decimal_marks or "comma" not in self._decimal_marks):
            self.fail(f"{comma} has a comma that may group thousands; have the simulation write plain numbers")

    def repeats_header(self, line: Line) -> bool:
        return self.header is not None and line.text.split() == self.header.line.text.split()

    def echoes_text_above(self, line: Line) -> bool:
        """Whether a line is worded like one above this table, as "strains at time" is like "stresses at time"."""
        words = set(_words(line))
        for own in map(set, map(_words, self.text_above)):
            shared = len(words & own)
            if shared >= SHARED_WORDS or (shared and 2 * shared >= len(words | own)):
                return True
        return False

    def classify_rows_below(
        self, between: TextBetweenRows, cells: list[str], below_marker: bool, alone: bool
    ) -> RowsBelow:
        """What a row that fits is, below some text.

        `below_marker` says that `after` has picked this table out, and `alone` that no second row follows.

        The text may look like the heading of a new table, and the first column may show that the old one goes on.
        Where both hold, or neither, there is doubt. The rules have the numbers that docs/study-file.md gives them.
        """
        counts_on = self.first_column.counts_on(cells[0])
        starts_over = cells[0] == self.first_column.first
        only_comments = between.first_prose is None  # the further lines of a log message count as comments
        has_header = any(_is_plain_header(line, self.layout) for line in between.paragraph)
        follows_blank, several_paragraphs = between.paragraphs > 0, between.paragraphs > 1
        set_off = follows_blank or any(lines.is_caption(line.text) for line in between.paragraph)
        # Labels have no order, so only numbers in their place show that a table of labels has ended.
        changes_course = not self.layout.labelled or looks_like_number(cells[0])

        # 1. The text has the table's header again.
        if any(map(self.repeats_header, between.lines)):
            return self._below_same_header(between, counts_on, starts_over)
        # 2. It is worded like the text above the table.
        if any(map(self.echoes_text_above, between.paragraph)) and (has_header or not self.header):
            return RowsBelow.SAME_TABLE if between.new_page and counts_on and not has_header else RowsBelow.NEW_TABLE
        # 3. The table is one row below a marker, and so has no course to count on from.
        if below_marker and self.rows == 1 and not self.header and follows_blank and not only_comments:
            return RowsBelow.NEW_TABLE
        # 4. The first column counts on.
        if counts_on:
            interrupts = self.header and not (has_header or follows_blank) and between.possible_row is None
            return RowsBelow.SAME_TABLE if only_comments or interrupts else RowsBelow.DOUBTFUL
        # 5. The text ends in a header.
        if has_header and (starts_over or (changes_course and (set_off or self.is_lone_labelled_row))):
            return RowsBelow.NEW_TABLE
        # 6. The table may be no more than a line of the log.
        if self.may_be_log_line and (changes_course or (has_header and only_comments)):
            return RowsBelow.NEW_TABLE
        # 7. Comments stand right between the rows.
        if only_comments and not (follows_blank or starts_over):
            return RowsBelow.SAME_TABLE
        # 8. The text is several paragraphs.
        if several_paragraphs:
            could_go_on = self.header and not (below_marker or starts_over or has_header)
            return (
                RowsBelow.DOUBTFUL if could_go_on and self._may_resume(between, cells, alone) else RowsBelow.NEW_TABLE
            )
        # 9. The first column starts over, in a table that a marker has picked out.
        if below_marker and starts_over:
            return RowsBelow.NEW_TABLE
        # 10. The rows are set off from a table that has a marker or no header.
        if (set_off or starts_over) and (below_marker or not self.header) and not only_comments:
            return RowsBelow.NEW_TABLE
        return RowsBelow.DOUBTFUL

    def _may_resume(self, between: TextBetweenRows, cells: list[str], alone: bool) -> bool:
        """Whether a row far below the others may be one of them. A log has many lines that fit by chance."""
        if self.layout.is_in_series(cells[0]):
            return True
        if lines.may_head_rows(between.lines[-1].text):
            return False
        if not self.layout.labelled:
            return True
        return not alone and self.place < len(cells) and notation(cells[self.place]) == self._usual_notation()

    def _below_same_header(self, between: TextBetweenRows, counts_on: bool, starts_over: bool) -> RowsBelow:
        """A header is repeated on each page of a long table, and also above the table of each pass."""
        if between.new_page:
            return RowsBelow.NEW_TABLE if starts_over and self.first_column.varies else RowsBelow.SAME_TABLE
        text_above = [line.text.split() for line in self.text_above]
        if self.rows == 1 or starts_over or any(line.text.split() not in text_above for line in between.lines):
            return RowsBelow.NEW_TABLE
        if counts_on:
            return RowsBelow.SAME_TABLE
        return RowsBelow.DOUBTFUL if self.layout.labelled else RowsBelow.NEW_TABLE

    @property
    def is_lone_labelled_row(self) -> bool:
        """A label with numbers, on its own, is as likely a line of the log as a table."""
        return self.layout.labelled and self.rows == 1

    @property
    def may_be_log_line(self) -> bool:
        """It is a lone row with a label, and not even a header vouches for it."""
        return self.is_lone_labelled_row and self.header is None

    def is_like(self, other: "LogTable") -> bool:
        if (self.layout.width, self.layout.labelled) != (other.layout.width, other.layout.labelled):
            return False
        if self.header and other.header:
            return _words(self.header.line) == _words(other.header.line)
        return not (self.header or other.header)


def _unit_in_title(header: LogHeader | None, place: int) -> str | None:
    if header is None or place >= len(header.titles):
        return None
    unit = split_unit(header.titles[place])[1]
    return unit if unit and is_known_unit(unit) else None


def _words(line: Line) -> list[str]:
    return re.findall(r"[^\W\d_]+", line.text)


def _is_plain_header(line: Line, layout: RowLayout) -> bool:
    if lines.is_sentence(line.text):
        return False
    return any(not any(map(looks_like_number, header.titles)) for header in headers_in(line, layout))
