"""The lines that are no rows: what kinds there are, and the text that stands between two rows."""

import re
from collections import deque
from typing import NamedTuple

from ckopt.tables.cells import is_error_value

#: A header is sought among so many lines of text above the first row.
LINES_ABOVE = 6
#: A line of more words than this is running text, unless it is marked as a caption.
TITLE_WORDS = 4

_BLANK = re.compile(r"[\s,;|]*")
_RULE = re.compile(
    r"""
      [\s,;|\#]* (?=.*[-=_~\u2500-\u257f]{2}) [-=_~+:|,;\s\u2500-\u257f]+    # ----+----
    | \s* \*{25,} \s*                                                        # more stars than a number's field holds
    | ```\w*                                                                 # the fence of a block in Markdown
    """,
    re.VERBOSE,
)
#: A # before a digit begins a label, such as #1.
_COMMENT = re.compile(r"\s*(?:#(?!\d)|%|!|//)")
_BETWEEN_CELLS = re.compile(r"[\s,;|]")
_LOG_MESSAGE = re.compile(
    r"""
    (?: \[[^\]]*\](?=.*WARN) | [\W_] | \d[-:/\d]{4}[-:/.,\dTZ]* )*+    # first any tags, punctuation and time stamps
    (?:
        (?i:warn(?:ing)?|caution)\b (?![\s,;|]*[-+.\d]+(?:[\s,;|]|$))  # "Warning high load", but not "warning 3.5"
      | (?:[A-Z]\w*[ ])? \w*(?i:warning) (?:[ ]\d+)? \s?[:\]!*]        # "FOAM Warning :" or "UserWarning:"
      | (?i:note|notice|info|debug|error) \s?[:\]!*]                   # "Note:" or "[info]"
      | (?:INFO|DEBUG|NOTE) \s+ [^-+.\d\s]                             # "INFO restarting"
    )
    """,
    re.VERBOSE,
)
_BANNER = re.compile(
    r"""
    \s* \*{2,}
    (?: \s+ (?!(?i:nan|inf|n/a)\b) [^\W\d]    # "*** RESULTS", but not "*** nan"
      | [^\W\d] \D*$                          # "***RESULTS***", with no number after it
    )
    """,
    re.VERBOSE,
)
_SENTENCE = re.compile(
    r"""
      \s* \w+ing\b .*                             # "Restarting now"
    | .* [.!] \s*                                 # "All is well."
    | \s* [A-Z][a-z]+ [ ] [a-z ]+ [^e]ed \s*      # "Mesh refined", but not "Wind speed"
    """,
    re.VERBOSE,
)
# The functions below give an example of each of these.
_TIMING = re.compile(r"\W*(?i:elapsed|(?:cpu|wall|run|loop|clock|execution|total)[ _-]?(?:time|clock))")
_TOTAL = re.compile(r"\W*(?i:(?:sub)?totals?|sum|mean|average|avg)\b")
_CLOSING = re.compile(r"\W*(?i:end|stop|(?:\w+ )?(?:done|finished|completed?)|normal termination)\b\D*")
_SIGN_OFF = re.compile(r"\s*(?i:ok|success(?:ful)?|passed|converged|solved|ready|exit|quit|(?:good)?bye)\s*")
_CAPTION = re.compile(r"\s*[-=*]{2,}.*|.*:\s*")
#: A form feed, or words such as "Page 2".
_PAGE = re.compile(r"\f|\b(?i:page) +\d")


class Line(NamedTuple):
    number: int  #: from 1
    text: str

    def __str__(self) -> str:
        return f"line {self.number}, {' '.join(self.text.split())[:120]!r},"


def is_spacing(text: str) -> bool:
    """A blank line or a ruled one."""
    return bool(_BLANK.fullmatch(text) or _RULE.fullmatch(text))


def is_comment(text: str) -> bool:
    if _COMMENT.match(text) is None:
        return False
    return not is_error_value(_BETWEEN_CELLS.split(text.lstrip(), maxsplit=1)[0])


def is_log_message(text: str) -> bool:
    """A warning, a note or an error."""
    return _LOG_MESSAGE.match(text) is not None


def is_banner(text: str) -> bool:
    """Such as "*** RESULTS ***", whose stars are no overflow."""
    return _BANNER.match(text) is not None


def is_sentence(text: str) -> bool:
    """Such as "Restarting now", which is no header though it may have a word for each column."""
    return _SENTENCE.fullmatch(text) is not None


def is_never_a_row(text: str) -> bool:
    return is_comment(text) or is_log_message(text) or is_banner(text) or is_timing(text)


def is_timing(text: str) -> bool:
    """Such as "Elapsed 660.25"."""
    return _TIMING.match(text) is not None


def is_total(text: str) -> bool:
    """Such as "Total 31.0" or "Mean 15.5"."""
    return _TOTAL.match(text) is not None


def is_closing(text: str) -> bool:
    """Such as "End" or "Analysis complete"."""
    return _CLOSING.fullmatch(text) is not None


def is_sign_off(text: str) -> bool:
    """Such as "OK". Right below rows with labels it could still be one of them, unlike "End"."""
    return _SIGN_OFF.fullmatch(text) is not None


def may_head_rows(text: str) -> bool:
    """A caption or a short title, as opposed to the running text of a log."""
    if is_caption(text) or text.rstrip().endswith("="):
        return True
    return len(text.split()) <= TITLE_WORDS and not is_sentence(text)


def is_caption(text: str) -> bool:
    """Such as "Strains:" or "--- Strains ---"."""
    return _CAPTION.fullmatch(text) is not None


class TextBetweenRows:
    """What has been seen since the last row. Of a log message only the indent is kept, to know its further lines."""

    def __init__(self) -> None:
        self.lines: deque[Line] = deque(maxlen=LINES_ABOVE)  #: the latest text, comments included
        self.paragraph: deque[Line] = deque(maxlen=LINES_ABOVE)  #: the part of it that no blank line divides
        self.marker: Line | None = None  #: the match of `after` or `until` with which the text begins, if any
        self.first_prose: Line | None = None  #: the first text that is no comment
        self.possible_row: Line | None = None  #: the first text that could be a damaged row
        self.paragraphs = 0  #: how often text has followed a blank line
        self.spaced = False  #: whether there was a blank or a ruled line
        self.new_page = False
        self._after_blank = False
        self._message_indent: int | None = None

    @classmethod
    def below_marker(cls, marker: Line) -> "TextBetweenRows":
        between = cls()
        between.marker = marker
        between.add_text(marker)
        return between

    def add_spacing(self, line: Line) -> None:
        self.spaced = True
        self.new_page = self.new_page or "\f" in line.text
        self._after_blank = self._after_blank or _BLANK.fullmatch(line.text) is not None
        self._message_indent = None

    def add_log_message(self, line: Line) -> None:
        self._message_indent = _indent(line.text)

    def continues_log_message(self, line: Line) -> bool:
        """A message goes on in the lines that are indented below it."""
        return self._message_indent is not None and _indent(line.text) > self._message_indent

    def add_text(self, line: Line) -> None:
        self.new_page = self.new_page or _PAGE.search(line.text) is not None
        if self._after_blank:
            self.paragraphs += 1
            self.paragraph.clear()
        if self.first_prose is None and not is_comment(line.text) and not self.continues_log_message(line):
            self.first_prose = line
        self.lines.append(line)
        self.paragraph.append(line)
        self._after_blank = False


def _indent(text: str) -> int:
    return len(text) - len(text.lstrip())
