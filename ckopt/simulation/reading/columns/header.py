"""The header of a table, and the place of a title in it."""

import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

from ckopt.simulation.reading.columns.cells import (
    SPACE,
    WIDE_SPACE,
    field_sizes,
    looks_like_number,
    right_edges,
    separators,
    split,
)
from ckopt.simulation.reading.columns.layout import RowLayout
from ckopt.simulation.reading.columns.lines import Line, is_comment
from ckopt.tables.names import is_known_unit, key, split_unit

#: A title is sought as it is written; then without a unit; then without its case and spacing too.
_SPELLINGS: tuple[Callable[[str], str], ...] = (
    str,
    lambda title: split_unit(title)[0],
    lambda title: key(split_unit(title)[0]),
)
#: A reading that makes a title of one of these has split a sentence.
_PROSE = frozenset({"=", ":", "at", "of", "the", "for", "is", "was", "with"})
#: Words that commonly head a column of labels, and so are not taken for a label.
_TITLE_OF_LABELS = re.compile(
    r"(?i)(?:load[ _]?)?case|load|name|label|id|item|part|component|member|material|node|element|set|type|mode|step|run"
    r"|level|quantity|variable|parameter|location|point|region|zone"
)
_UNIT = re.compile(r"[(\[].*[)\]]|-*")


class LogHeader(NamedTuple):
    line: Line
    titles: list[str]  #: one for each column; the components of a vector may share theirs

    def has(self, title: str) -> bool:
        """With its case and spacing."""
        return any(title in (own, split_unit(own)[0]) for own in self.titles)

    def is_surely_titles(self) -> bool:
        """Whether the line could not be a row with words for its numbers, even if no title is known in advance."""
        has_units = any(split_unit(title)[1] for title in self.titles)
        return is_comment(self.line.text) or has_units or _TITLE_OF_LABELS.fullmatch(self.titles[0]) is not None

    def may_be_a_row(self, layout: RowLayout) -> bool:
        """Whether it may be a first row such as "dead unknown", above "snow 10.5"."""
        if not layout.labelled or not self.titles[0] or self.is_surely_titles():
            return False
        return layout.is_in_case_of_labels(self.titles[0]) and not is_units(self.line.text, layout)

    def places(self, title: str) -> list[int]:
        """The columns that have a title."""
        for spelling in _SPELLINGS:
            if found := [place for place, own in enumerate(self.titles) if own and spelling(own) == spelling(title)]:
                return found
        return []


def _readings(text: str) -> Iterator[list[str]]:
    """The ways in which a line can be split into titles."""
    text = re.sub(r"^\s*[#%!/]+", "", text) if is_comment(text) else text
    for separator in separators(text):
        if separator != WIDE_SPACE:
            yield split(text, separator)
            yield split(text.strip().removesuffix(separator), separator)
    # A unit belongs to the word before it.
    yield re.findall(r"[^\s(\[]+(?:\s*\([^()]*\)|\s*\[[^\[\]]*\]| / \S+)?\S*", text)
    yield split(text, WIDE_SPACE)
    # OpenFOAM puts the titles of a vector's components in parentheses.
    yield split(re.sub(r"(?<!\S)\(([^()]*\s[^()]*)\)", r"\1", text), SPACE)


def headers_in(line: Line, layout: RowLayout) -> Iterator[LogHeader]:
    """Each reading of a line that gives one title to each column."""
    readings = list(_readings(line.text))
    if is_comment(line.text):
        if layout.width > 2:
            readings.append(split(line.text, layout.separator))  # "#" may be the title of a column of counts
    else:
        readings = [titles for titles in readings if not _is_data(titles, layout)]
    readings = [titles for titles in readings if _PROSE.isdisjoint(titles)]
    sizes = field_sizes(layout.example_row, layout.separator)
    for titles in readings:
        if len(titles) == layout.width:
            yield LogHeader(line, titles)
    for titles in readings:
        if layout.needed <= len(titles) < layout.width:  # a remark may have several words, or no title
            yield LogHeader(line, titles)
        elif len(titles) == len(sizes) < layout.width:
            yield LogHeader(line, [title for title, size in zip(titles, sizes, strict=True) for _ in range(size)])
    # Titles may stand over only some of the columns, as pandas leaves its index without one.
    if (
        layout.separator == SPACE
        and (aligned := layout.aligned(line.text))
        and not any(map(looks_like_number, aligned))
    ):
        yield LogHeader(line, aligned)


def _is_data(titles: list[str], layout: RowLayout) -> bool:
    """Some titles may be numbers, as in "time 0.5 1.0", but only above rows that have no labels."""
    if layout.labelled:
        return any(map(looks_like_number, titles))
    return any(map(looks_like_number, titles[:1]))


@lru_cache(maxsize=64)  # a line is asked about for each of the lines below it
def mentions(text: str, title: str) -> bool:
    """A quick test that every line with the title passes."""
    return key(split_unit(title)[0]) in key(text) or title in text


def is_unit(cell: str) -> bool:
    """A common unit, anything in brackets, or a mark for none."""
    return is_known_unit(cell) or _UNIT.fullmatch(cell) is not None


def is_units(text: str, layout: RowLayout) -> bool:
    """Whether a line of words between a header and the first row holds units, and is no row that lacks its numbers."""
    cells = split(text, layout.separator)
    if any(map(looks_like_number, cells)):
        return False
    if layout.width == 1:
        return is_unit(cells[0])
    if not layout.labelled or _UNIT.fullmatch(cells[0]):
        return True
    # Labels have no unit, so the line is blank below their title.
    label_end = right_edges(layout.example_row)[0]
    return not layout.delimited and not text[:label_end].strip()
