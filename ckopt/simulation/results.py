"""Finding a number in what a simulation wrote."""

import json
import re
from typing import Any

from ckopt.simulation.schema import Output
from ckopt.tables.text import NUMBER, number

_DIVERGED = r"[ \t]*[-+]?(?i:nan\b|inf(inity)?\b|\*\*)"


def extract(text: str, name: str, output: Output, alone: bool) -> float:
    """By pattern, else by key in JSON, else the last line; `alone` says that no other output shares the text."""
    if output.pattern is not None:
        matches = list(re.finditer(output.pattern, text, re.MULTILINE))
        if not matches:
            raise ValueError(f"nothing matches the pattern {output.pattern!r}")
        last = matches[-1]
        if last.re.groups:
            # A pattern of digits passes over a later "nan", and would return the last step before the divergence.
            lead = text[last.start() : max(last.start(1), 0)].strip()
            if lead and (later := re.search(re.escape(lead) + _DIVERGED, text[last.end() :])):
                raise ValueError(f"it ends with {later[0]!r}")
            return _whole_number(text, *last.span(1))
        return number(re.split(r"[\s;]|,(?!\d)", text[last.end() :].lstrip(" \t=:"), maxsplit=1)[0])

    document = _json(text)
    if document is None or (isinstance(document, list) and output.key is None):
        if output.key is not None:
            raise ValueError("there is no JSON")
        if not text.strip():
            raise ValueError("it is empty")
        if not alone:
            raise ValueError("several outputs share it, so it must be JSON, or each needs a pattern")
        return number(text.strip().rsplit("\n", 1)[-1])
    key = output.key or name
    for step in [key] if key in document else key.split("."):
        try:
            document = document[int(step) if isinstance(document, list) else step]
        except (LookupError, TypeError, ValueError):
            raise ValueError(f"its JSON has no {key!r}") from None
    return number(str(document))


def _whole_number(text: str, start: int, end: int) -> float:
    """A group such as ([0-9.]+) must not cut 1.5D-03 short, nor 1,5."""
    longer = re.compile(NUMBER).match(text, start) if start >= 0 else None
    end = max(end, longer.end()) if longer else end
    if re.match(r"[-+]\d{3}\b", text[end : end + 5]):
        end += 4
    elif "." not in text[start:end] and re.match(r",\d+(\s|\.\d|$)", text[end : end + 30]):
        raise ValueError(f"{text[start:].split()[0]!r} has a comma; have the simulation write plain numbers")
    return number(text[start:end])


def _json(text: str) -> Any:
    """The last object or list that starts a line, whatever log lines surround it."""
    found: Any = None
    position, decoder = 0, json.JSONDecoder()
    for match in re.finditer(r"^[ \t]*(?=[{\[])", text, re.MULTILINE):
        if match.end() >= position:
            try:
                document, end = decoder.raw_decode(text, match.end())
            except ValueError:
                if re.match(r'\{\s*"', text[match.end() : match.end() + 200]):  # an object, not a log line
                    found = ValueError("its last JSON object is cut short or invalid")
                    position = match.end() + len(re.split(r"\n(?![ \t])", text[match.end() :], maxsplit=1)[0])
                continue
            if not text[end : end + 200].split("\n", 1)[0].strip():
                found, position = document, end
    if isinstance(found, ValueError):
        raise found
    return found
