"""Finding a number or a curve in what a simulation wrote."""

import json
import math
import re
from collections import deque
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ckopt.common.text import NUMBER, number
from ckopt.simulation import logs
from ckopt.simulation.columns import blocks
from ckopt.simulation.schema import Output
from ckopt.study.results import MAX_NUMBERS

_DIVERGED = r"[ \t]*[-+]?(?i:nan\b|inf(inity)?\b|\*\*)"
_SPACES = "\u00a0\u202f\u2009'\u2019"


def extract(path: Path, name: str, output: Output, alone: bool) -> float | list[float]:
    """By pattern or column, else by key in JSON, else the last line; `alone` says that no other output shares it."""
    if output.column is not None:
        return _column(path, output)
    if output.pattern is None:
        found = _unmarked(path, name, output, alone)
        return _Curve(output.reduce, found).result() if isinstance(found, list) else found
    match, end = _last(path, output.pattern)
    _refuse_divergence(path, match, end)
    if not (output.all or output.reduce):
        return _number(match)
    return _Curve(output.reduce, (_number(each) for each, _ in logs.matches(path, output.pattern))).result()


class _Curve:
    """Numbers as they come; or, to spare the memory, only what they reduce to."""

    def __init__(self, reduction: str | None, values: Iterable[float] = ()) -> None:
        self.reduction, self.count, self.fault = reduction, 0, ""
        self.values: list[float] = []
        for value in values:
            self.add(value)

    def add(self, value: float) -> None:
        self.count += 1
        if self.count > MAX_NUMBERS and not self.reduction:
            self.fault = f"it has over {MAX_NUMBERS:,} numbers; give it a reduce, or write fewer"
            return
        self.values.append(value)
        if self.reduction and len(self.values) > 1000:
            self.values = [self._reduced()]

    def _reduced(self) -> float:
        if self.reduction in ("first", "last"):
            return self.values[-(self.reduction == "last")]
        if any(map(math.isnan, self.values)):
            return math.nan
        values = list(map(abs, self.values)) if self.reduction == "max_abs" else self.values
        return (
            min(values)
            if self.reduction == "min"
            else sum(values)
            if self.reduction in ("sum", "mean")
            else max(values)
        )

    def result(self) -> float | list[float]:
        if self.fault or not self.count:
            raise ValueError(self.fault or "there are no rows")
        return self._reduced() / (self.count if self.reduction == "mean" else 1) if self.reduction else self.values


def _column(path: Path, output: Output) -> float | list[float]:
    curve, tables = None, 0
    for entry in blocks(logs.lines(path), output.column or 1, output.after):
        if entry is None and tables == output.occurrence:
            break
        if entry is None or curve is None:
            curve, tables = _Curve(output.reduce), tables + 1
        if isinstance(entry, str):
            curve.fault = curve.fault or entry
        elif entry is not None:
            curve.add(entry)
    if curve is None or tables < (output.occurrence or 0):
        what = f"lines match {output.after!r}" if output.after else f"tables have rows in a column {output.column!r}"
        raise ValueError(f"{f'only {tables}' if tables else 'no'} {what}")
    if not curve.count and not curve.fault:
        raise ValueError(f"there are no rows with a column {output.column!r} after {output.after!r}")
    return curve.result()


def _last(path: Path, pattern: str) -> tuple[re.Match[str], int]:
    if not (found := deque(logs.matches(path, pattern), 1)):
        raise ValueError(f"nothing matches the pattern {pattern!r}")
    return found[0]


def _refuse_divergence(path: Path, last: re.Match[str], end: int) -> None:
    """A pattern of digits passes over a later "nan", and would return the last step before the divergence."""
    lead = last.string[last.start() : max(last.start(1), 0)].strip() if last.re.groups else ""
    for later, _ in logs.matches(path, re.escape(lead) + _DIVERGED, end) if lead else ():
        raise ValueError(f"it ends with {later[0]!r}")


def _number(match: re.Match[str]) -> float:
    """The group, or the number after the match. A group such as ([0-9.]+) must not cut 1.5D-03 short, nor 1,5."""
    text = match.string
    if match.re.groups and match.start(1) >= 0:
        start, end = match.span(1)
        start += len(match[1]) - len(match[1].lstrip())
    else:
        word = re.compile(r"[ \t=:]*((?:[^\s;,]|,(?=\d)){0,99})").match(text, match.end())
        assert word is not None
        start, end = word.span(1)
    if grouped := re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:([ {_SPACES}])\d{{3}}(?!\d))+(?:\.\d*)?").match(text, start):
        if grouped[1] != " " or end >= grouped.end():
            return number(re.sub(f"[ {_SPACES}]", "", grouped[0]))
        if match.end() <= end:  # else the pattern says that what follows is something else
            raise ValueError(
                f"{grouped[0]!r} may be one number or two; have the pattern take in all of it, or what follows"
            )
    longer = re.compile(NUMBER).match(text, start)
    end = max(end, longer.end()) if longer else end
    if re.match(r"[-+]\d{3}\b", text[end : end + 5]):
        end += 4
    elif "." not in text[start:end] and re.match(r",\d+(\s|\.\d|$)", text[end : end + 30]):
        raise ValueError(
            f"{text[start : start + 99].split()[0]!r} has a comma; have the simulation write plain numbers"
        )
    return number(text[start:end])


def _unmarked(path: Path, name: str, output: Output, alone: bool) -> float | list[float]:
    document, last = None, ""
    for text, _, start, end in logs.windows(path):
        found = _json(text, start, end)
        document, last = document if found is None else found, text.strip().rsplit("\n", 1)[-1] or last
    if isinstance(document, ValueError):
        raise document
    if document is None or (isinstance(document, list) and output.key is None):
        if output.key is not None:
            raise ValueError("there is no JSON")
        if not last:
            raise ValueError("it is empty")
        if not alone:
            raise ValueError("several outputs share it, so it must be JSON, or each needs a pattern")
        return number(last)
    key = output.key or name
    for step in [key] if key in document else key.split("."):
        try:
            document = document[int(step) if isinstance(document, list) else step]
        except (LookupError, TypeError, ValueError):
            raise ValueError(f"its JSON has no {key!r}") from None
    if isinstance(document, list):
        return [math.nan if entry is None else number(str(entry)) for entry in document]
    return float(document) if isinstance(document, bool) else number(str(document))


def _json(text: str, start: int, end: int) -> Any:
    """The last object or list that starts a line in a part of a text, whatever surrounds it; or what is wrong."""
    found: Any = None
    position, decoder = start, json.JSONDecoder()
    for match in re.finditer(r"^[ \t]*(?=[{\[])", text, re.MULTILINE):
        if position <= match.end() < end:
            try:
                document, stop = decoder.raw_decode(text, match.end())
            except ValueError:
                if re.match(r'\{\s*"', text[match.end() : match.end() + 200]):  # an object, not a log line
                    found = ValueError("its last JSON object is cut short or invalid")
                    position = match.end() + len(re.split(r"\n(?![ \t])", text[match.end() :], maxsplit=1)[0])
                continue
            if not text[stop : stop + 200].split("\n", 1)[0].strip():
                found, position = document, stop
    return found
