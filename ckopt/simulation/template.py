"""Filling ``{{name}}`` and ``{{name:format}}``. Single braces, and OpenFOAM's ``${{...}}``, are left alone."""

import re
from collections.abc import Mapping
from typing import Any

from ckopt.tables.text import sniff

_PLACEHOLDER = re.compile(r"(?<!\$)\{\{ *([^{}:\n]+?) *(?::([^{}\n]*?) *)?\}\}")


def names_in(text: str) -> set[str]:
    return {match[1] for match in _PLACEHOLDER.finditer(text)}


def fill(text: str, values: Mapping[str, Any]) -> str:
    """Without a format, a number keeps every digit."""

    def replacement(match: re.Match[str]) -> str:
        name, form = match[1], match[2] or ""
        line = text.count("\n", 0, match.start()) + 1 if name not in values or form else 0
        if name not in values:
            if not name.isidentifier():
                return match[0]
            raise ValueError(f"line {line}: {match[0]} is not one of {', '.join(values)}")
        value = values[name]
        try:
            return format(str(value).lower() if isinstance(value, bool) and not form else value, form)
        except (ValueError, TypeError) as error:
            raise ValueError(f"line {line}: {match[0]} cannot format {value!r}: {error}") from None

    return _PLACEHOLDER.sub(replacement, text)


def fill_bytes(data: bytes, values: Mapping[str, Any]) -> bytes:
    """Fill a file, and keep its encoding and line breaks."""
    encoding = sniff(data)
    errors = "surrogateescape" if encoding == "cp1252" else "strict"
    return fill(data.decode(encoding, errors), values).encode(encoding, errors)
