"""Text and numbers as people and programs write them."""

import codecs
import re

#: A number in a program's output. Fortran writes 1.5D-03, and drops the letter from 1.5-103.
NUMBER = r"[-+]?(?:(?:\d+\.\d*|\.\d+|\d+)(?:[eEdDqQ][-+]?\d+)?|(?i:nan|inf(?:inity)?))"
_FORTRAN = re.compile(r"([-+]?\d*\.\d+)([-+]\d{3})")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def sniff(data: bytes) -> str:
    """The encoding that bytes declare or show. What is not Unicode is taken for Western Windows."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > len(data[:2000]) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        data.decode()
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def decode(data: bytes, encoding: str | None = None) -> str:
    """Text with plain line breaks."""
    try:
        text = data.decode(encoding or sniff(data), errors="strict" if encoding else "replace")
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}") from None
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def number(text: str) -> float:
    """A number with a decimal point, in C's or Fortran's spelling."""
    cleaned = text.strip().replace("\u2212", "-")
    if match := _FORTRAN.fullmatch(cleaned):
        cleaned = f"{match[1]}e{match[2]}"
    if not re.fullmatch(NUMBER, cleaned):
        raise ValueError(f"{text.strip()[:60]!r} is not a number")
    return float(re.sub("[dDqQ]", "e", cleaned))
