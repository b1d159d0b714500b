"""Picking, of the tables in a file, those that an output asks for."""

import logging
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

from ckopt.simulation.reading import logs
from ckopt.simulation.reading.columns.scan import Found, Scan
from ckopt.simulation.reading.columns.table import LogTable
from ckopt.simulation.reading.curve import Curve
from ckopt.simulation.schema import Output

#: The last table is compared with so many different kinds of table before it.
_KINDS = 20


def read_column(path: Path, output: Output) -> Curve:
    """Raises ValueError, with the line, if there is any doubt about the column."""
    exact = Scan(output, loosely=False)
    try:
        return _chosen(exact, path, output)
    except ValueError:
        if isinstance(output.column, int) or exact.found_table:
            raise
    # A title in another case counts only where no table has the title itself, since t is not T.
    return _chosen(Scan(output, loosely=True), path, output)


def _chosen(scan: Scan, path: Path, output: Output) -> Curve:
    found = scan.tables(logs.lines(path))
    if output.all:
        curve = _every(found, output)
    elif output.occurrence:
        curve = _nth(found, output)
    else:
        curve = _last(found, output)
    if curve is not None:
        return curve
    hint = f"; {scan.near_miss} does not give one title to each column below it" if scan.near_miss else ""
    raise ValueError(f"no {_counted(output)}{hint}")


def _counted(output: Output) -> str:
    return f"lines match {output.after!r}" if output.after else f"tables have rows in a column {output.column!r}"


def _trusted(found: Found) -> LogTable:
    if isinstance(found, str):
        raise ValueError(found)
    if found.fault:
        raise ValueError(found.fault)
    for notice in found.notices:
        _warn_once(notice)
    return found


@lru_cache(maxsize=256)
def _warn_once(notice: str) -> None:
    """Every trial prints much the same table, and one warning is enough."""
    logging.getLogger("ckopt").warning("in a table of the simulation, %s", notice)


def _is_open_choice(output: Output) -> bool:
    """Whether nothing but a column's number says which table is meant."""
    return isinstance(output.column, int) and not output.after


def _unlike(one: LogTable, other: LogTable) -> ValueError:
    return ValueError(
        f"{one.first_row} and {other.first_row} begin tables of different kinds; say which is meant with `after`"
    )


def _every(found: Iterator[Found], output: Output) -> Curve | None:
    curve, first = Curve(output.reduce), None
    for table in map(_trusted, found):
        first = first or table
        if _is_open_choice(output) and not table.is_like(first):
            raise _unlike(first, table)
        curve.extend(table.curve)
    return curve if first else None


def _nth(found: Iterator[Found], output: Output) -> Curve | None:
    count = 0
    for count, table in enumerate(found, 1):
        if count == output.occurrence:
            return _trusted(table).curve
        if isinstance(table, LogTable) and table.end_in_doubt and not output.after:
            raise ValueError(table.fault)  # the count itself is in doubt
    if count:
        raise ValueError(f"only {count} {_counted(output)}")
    return None


def _last(found: Iterator[Found], output: Output) -> Curve | None:
    last: Found | None = None
    kinds: list[LogTable] = []
    for table in found:
        if isinstance(last, LogTable) and not last.is_lone_labelled_row and not output.after:
            last.curve = Curve(None)  # its numbers are no longer needed
            kinds = [last, *(kind for kind in kinds if not kind.is_like(last))][:_KINDS]
        last = table
    if last is None:
        return None
    if isinstance(last, LogTable):
        for earlier in kinds:
            if _may_be_a_summary(last, earlier, output):
                raise _unlike(earlier, last)
    return _trusted(last).curve


def _may_be_a_summary(last: LogTable, earlier: LogTable, output: Output) -> bool:
    """Solvers close with timings and statistics, which must not pass for the last table."""
    if not _is_open_choice(output):
        return last.is_lone_labelled_row and not last.is_like(earlier)
    if last.is_like(earlier):
        return last.rows == 1 < earlier.rows and not last.header
    return last.rows == 1 or not all(last.layout.numeric)
