"""The form that the rows of a table share, and whether a line has it."""

import re
from dataclasses import dataclass
from functools import cached_property

from ckopt.simulation.reading.columns import lines
from ckopt.simulation.reading.columns.cells import (
    SPACE,
    WIDE_SPACE,
    begins_with_digits,
    is_value,
    is_verdict,
    looks_like_number,
    right_edges,
    split,
)


def is_label(cell: str) -> bool:
    return not is_value(cell)


def _holds_numbers(column: tuple[str, ...]) -> bool:
    labels = sum(map(is_label, column))
    if labels:
        return sum(map(looks_like_number, column)) >= labels
    return any(cell.strip("-*?") or looks_like_number(cell) for cell in column)  # a lone sign may be a remark


@dataclass(frozen=True)
class RowLayout:
    separator: str
    example_row: str  #: a row that has every cell
    numeric: tuple[bool, ...]  #: for each column, whether it holds numbers
    labelled: bool  #: whether the rows begin with a label

    @classmethod
    def of(cls, sample: list[str], separator: str) -> "RowLayout":
        """From a table's first row and some lines below it, which may be damaged or no rows at all."""
        first = cls._from_example(sample[0], sample, separator)
        for text in sample[1:]:
            # The first row may have left a field blank.
            if len(split(text, separator)) > first.width:
                wider = cls._from_example(text, sample, separator)
                if sum(wider.numeric) >= sum(first.numeric) and wider.fit(sample[0]) is not None:
                    return wider
        return first

    @classmethod
    def _from_example(cls, example_row: str, sample: list[str], separator: str) -> "RowLayout":
        cells = split(example_row, separator)
        labelled = is_label(cells[0])
        rows = [split(text, separator) for text in sample]
        rows = [row for row in rows if len(row) == len(cells) and is_label(row[0]) == labelled]
        columns = zip(*rows, strict=True)
        numeric = tuple(map(_holds_numbers, columns))
        return cls(separator, example_row, numeric, labelled)

    @property
    def width(self) -> int:
        return len(self.numeric)

    @property
    def delimited(self) -> bool:
        return self.separator not in (SPACE, WIDE_SPACE)

    @cached_property
    def needed(self) -> int:
        """How many cells a row must have. What follows the last column of numbers is a remark."""
        return max((place + 1 for place, numeric in enumerate(self.numeric) if numeric), default=self.width)

    @cached_property
    def _labels_end_in_colon(self) -> bool:
        return split(self.example_row, self.separator)[0].endswith(":")

    def is_in_series(self, label: str) -> bool:
        """Whether a label differs from the example row's only in its digits, as "LC3" does from "LC1"."""
        own = split(self.example_row, self.separator)[0]
        return self.labelled and label != own and re.sub(r"\d+", "0", label) == re.sub(r"\d+", "0", own)

    def is_row_without_numbers(self, text: str) -> bool:
        """Whether a line of words shows, by its label or by a verdict, that it is one of the rows."""
        cells = split(text, self.separator)
        if not cells or len(cells) > self.width or lines.is_never_a_row(text):
            return False
        if not self.labelled:
            return len(cells) == self.width and all(map(is_verdict, cells))
        words = [cell for cell, numeric in zip(cells, self.numeric, strict=False) if numeric and is_label(cell)]
        return self.is_in_series(cells[0]) or (bool(words) and all(map(is_verdict, words)))

    def is_bare_label(self, text: str) -> bool:
        """Whether a line is one word in the same case as the labels, and not one with which programs sign off."""
        word = text.strip()
        if not self.labelled or not re.fullmatch(r"[^\W\d][\w-]*", word) or not self.could_be_row(text):
            return False
        return self.is_in_case_of_labels(word) and not lines.is_sentence(text) and not lines.is_sign_off(text)

    def is_in_case_of_labels(self, word: str) -> bool:
        """Whether a word is in capitals, in small letters or in both, as the example row's label is."""
        own = split(self.example_row, self.separator)[0]
        return (word.islower(), word.isupper()) == (own.islower(), own.isupper())

    def fit(self, text: str) -> list[str] | None:
        """The cells of a line if it is a row."""
        cells = split(text, self.separator)
        if self._takes(cells):
            return cells
        if self.separator != SPACE:
            return None
        if self.labelled and self._takes(wide := split(text, WIDE_SPACE)):
            return wide
        if (
            (aligned := self.aligned(text)) is not None
            and self._takes(aligned)
            and any(map(looks_like_number, aligned))
        ):
            return aligned
        return None

    def _takes(self, cells: list[str]) -> bool:
        if len(cells) < self.needed:
            return False
        if not self.labelled and is_label(cells[0]) and not (begins_with_digits(cells[0]) and self.needed > 1):
            return False
        if self.labelled and cells[0].endswith(":") != self._labels_end_in_colon:
            return False
        if len(cells) > self.width and self._has_surplus_number(cells):
            return False
        values = [is_value(cell) for cell, numeric in zip(cells, self.numeric, strict=False) if numeric]
        if self.delimited and len(cells) == self.width:
            return any(values)  # a word in one column cannot have moved the others
        if len(cells) > self.width and len(values) == 1 and not self.labelled:
            return False  # such as "25 iterations" below a lone column
        return all(values[1:] if self.numeric[0] else values)

    def _has_surplus_number(self, cells: list[str]) -> bool:
        surplus = cells[self.needed :] if self.delimited else cells[self.needed : self.needed + 1]
        return any(begins_with_digits(cell) or _holds_numbers((cell,)) for cell in surplus)

    def aligned(self, text: str) -> list[str] | None:
        """The words of a line of fixed widths, each in the column where it ends, with "" in the blank fields."""
        columns, edges = right_edges(self.example_row), right_edges(text)
        if len(columns) != self.width or edges[-1:] != columns[-1:] or not set(edges) <= set(columns):
            return None
        words = dict(zip(edges, text.split(), strict=True))
        return [words.get(edge, "") for edge in columns]

    def could_be_row(self, text: str) -> bool:
        """Whether a line that does not fit may be a damaged row, rather than text."""
        cells = split(text, self.separator)
        if not cells or lines.is_never_a_row(text):
            return False
        if begins_with_digits(cells[0]):
            return True
        if lines.is_closing(text) or lines.is_caption(text.replace("*", "")):
            return False
        if self.labelled:
            return self._could_be_labelled_row(cells)
        if not any(character.isalpha() for character in cells[0]) or is_value(cells[0]):
            words = sum(map(is_label, cells[1:]))
            return words < sum(is_value(cell) for cell in cells if cell.strip("*")) or not words
        if lines.is_total(text) or cells[0].endswith((":", "=")):
            return False
        # All that is left is a row with a word in place of its first number.
        return self._takes(["0", *cells[1:]]) and (self.needed > 1 or len(cells) == self.width)

    def _could_be_labelled_row(self, cells: list[str]) -> bool:
        """Any short line could be a label that lacks its numbers. Only a sentence cannot."""
        if self.delimited:
            return len(cells) > 1 or len(cells[0].split()) == 1
        if len(cells) <= self.width or any(cell and is_value(cell) for cell in cells[1 : self.needed]):
            return True
        return looks_like_number(cells[-1]) and not {"=", ":"} & {cell[-1:] for cell in cells}
