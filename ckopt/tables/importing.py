"""Earlier results from a table into a study."""

import math
import warnings
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ckopt.common.arrays import Array
from ckopt.space.encoding import Params
from ckopt.space.parameters import Choice, Parameter, is_number
from ckopt.study.study import Study
from ckopt.study.telling.cases import split_reason
from ckopt.study.telling.missing import FORMULA_PREFIXES, NOT_MEASURED_SUFFIX, Gaps, has_gap, has_number
from ckopt.study.telling.results import Fields, without_inputs
from ckopt.study.trial import Trial
from ckopt.tables.body import lines_text
from ckopt.tables.cases import with_own_spelling
from ckopt.tables.columns import ColumnTitles, find_columns, result_columns
from ckopt.tables.results import RowResult, read_results
from ckopt.tables.sheet import filled_lines, own_trials, without_remarks, written_lines
from ckopt.tables.states import State, state_of
from ckopt.tables.table import Table, read_table

#: A spreadsheet saves a CSV file with the digits that it shows, which may be no more than six.
SHOWN_DIGITS = 1e-5


class Imported(NamedTuple):
    added: int  #: results, be they of new trials or of pending ones
    unfinished: list[int]  #: the lines that were left out because they have no result yet
    known: list[int]  #: the lines that were left out because the study had them already
    retracted: list[int]  #: the lines that were left out because their result has been taken back


class _Row(NamedTuple):
    """A row's result, checked and in the study's terms."""

    result: RowResult
    codes: Array
    fields: Fields


def import_table(
    study: Study, path: Path, encoding: str | None, decimal: str | None, declared: Iterable[str] = ()
) -> Imported:
    """Add all rows of a table to a study, or none.

    It takes the outputs that formulas need, that are `declared` or that the study has already; and all of an export's.
    """
    table, columns = _table_for(study, path, encoding, decimal, declared)
    own = own_trials(study, table, columns)
    filled = filled_lines(study, table, columns) & own.keys()
    unfinished = _drop_unfinished(table, columns, filled)
    results = list(read_results(table, columns, study.definition))

    with study.exclusively():
        known = _KnownResults(study, columns.outputs)
        new: list[_Row] = []  # These become new trials.
        answers: dict[int, _Row] = {}  # These are the results of the study's own open trials, by their ids.
        repeated, retracted = [], []
        for result in results:
            trial = own.get(result.line)
            if trial is not None:
                _restore_digits(result, trial)
            is_awaited = trial is not None and trial.state in ("pending", "abandoned", "retracted")
            if trial is not None and known.was_taken_back(result, trial):
                retracted.append(result.line)
                continue
            if not is_awaited and known.take(result) and not _turns_to_failed(study, columns, result, trial):
                repeated.append(result.line)
                continue
            row, place = _checked_row(study, table, columns, result), f"{path}, line {result.line}"
            if trial is not None and is_awaited:
                if trial.id in answers:
                    raise ValueError(f"{place}: trial {result.id} has two rows; for a repeat, clear the id of one")
                answers[trial.id] = row
            elif trial is not None:
                advice = "retract that to change it, or clear the row's id if it is a repeat"
                raise ValueError(f"{place}: trial {result.id} has another result already; {advice}")
            else:
                new.append(row)
        trials = _record(study, new, answers)
        added = [row.result for row in (*new, *answers.values())]
        _give_notices(study, path, added, trials)
    return Imported(len(added), unfinished, repeated, retracted)


def lines_not_imported(study: Study, path: Path, declared: Iterable[str] = ()) -> list[int]:
    """If a file is a work sheet of this study, the lines into which somebody wrote results that the study lacks."""
    with warnings.catch_warnings(action="ignore"):
        try:
            table, columns = _table_for(study, path, None, None, declared)
        except (ValueError, OSError):  # It is no table of this study.
            return []
    own = own_trials(study, table, columns)
    if not own:
        return []
    written = written_lines(table, columns)
    lines = [line for line in written if line in own and own[line].state in ("pending", "abandoned")]
    if added := [line for line in written if line not in own]:
        known = _KnownResults(study, columns.outputs)
        try:
            rows = replace(table, rows=[row for row in table.rows if row[0] in added])
            added = [result.line for result in read_results(rows, columns, study.definition) if not known.take(result)]
        except ValueError:  # What cannot be read has not been imported.
            pass
    return sorted(lines + added)


def _table_for(
    study: Study, path: Path, encoding: str | None, decimal: str | None, declared: Iterable[str]
) -> tuple[Table, ColumnTitles]:
    """Read a table, and find the columns that hold the study's parameters and outputs."""
    definition, parameters = study.definition, study.space.parameters
    may_lack = {*definition.earlier, *study.space.options.conditions}
    required = [name for name, p in parameters.items() if p._n_levels > 1 and name not in may_lack]
    table = read_table(path, required, encoding, decimal, hints=definition.judge.needed, may_be_empty=True)
    wanted = [*declared, *study.measured()]
    table = without_remarks(table, [*wanted, *definition.judge.needed, *parameters])
    if result_columns(table) is None:  # Only an export may be empty, since its study may have no trials.
        table.require_rows()
        table = replace(table, header=with_own_spelling(table.header, definition.output_cases, study.space.names))
    columns = find_columns(table, definition, wanted)
    numeric = [name for name, parameter in parameters.items() if _holds_numbers(parameter)]
    table = replace(table, voters=[*numeric, *columns.titles])
    if not columns.is_export:  # An export's titles have no units.
        for name in (*parameters, *columns.numbers):
            table.check_unit(name, definition.unit(name))
    return table, columns


def _turns_to_failed(study: Study, columns: ColumnTitles, result: RowResult, trial: Trial | None) -> bool:
    """Whether somebody has marked the row of a complete trial as failed."""
    if trial is None or trial.state != "complete" or state_of(result.state) is not State.FAILED:
        return False
    return "reason" in _fields(study, columns, result)


def _checked_row(study: Study, table: Table, columns: ColumnTitles, result: RowResult) -> _Row:
    codes = _codes(study, table, result)
    try:
        return _Row(result, codes, without_inputs(_fields(study, columns, result), result.params))
    except ValueError as error:
        raise ValueError(f"{table.path}, line {result.line}: {error}") from None


def _record(study: Study, new: list[_Row], answers: dict[int, _Row]) -> list[Trial]:
    """Returns the trials of the `new` rows, and then those of the `answers`."""
    designs = np.reshape([row.codes for row in new], (len(new), len(study.space.names)))
    endings = {
        number: (row.fields | {"imported": True}, study.space.params(row.codes)) for number, row in answers.items()
    }
    return study.observe(designs, [row.fields for row in new]) + study.end_all(endings)


def _holds_numbers(parameter: Parameter) -> bool:
    return not isinstance(parameter, Choice) or all(map(is_number, parameter.choices))


def _restore_digits(result: RowResult, trial: Trial) -> None:
    """A value that a spreadsheet has only rounded is still the one that was asked for."""
    for name, value in trial.params.items():
        if name in result.params and _about_equal(value, result.params[name]):
            result.params[name] = value


def _drop_unfinished(table: Table, columns: ColumnTitles, filled: set[int]) -> list[int]:
    """Returns their lines. Those that are `filled` in are finished, whatever their state says."""
    if "state" not in columns.ours:
        return []
    states = {line: state for (line, _), state in zip(table.rows, table.cells(columns.ours["state"]), strict=True)}
    states |= dict.fromkeys(filled, "complete")
    if odd := [line for line, state in states.items() if state_of(state) is None]:
        example = f"a state such as {states[odd[0]]!r}, taken as complete"
        warnings.warn(f"{table.path}: {len(odd)} rows have {example}: {lines_text(odd)}", stacklevel=1)
    table.rows = [row for row in table.rows if state_of(states[row[0]]) is not State.UNFINISHED]
    return [line for line, state in states.items() if state_of(state) is State.UNFINISHED]


def _codes(study: Study, table: Table, result: RowResult) -> Any:
    try:
        return study.space.codes(result.params)[0]
    except ValueError as error:
        cause = str(error)
    place = ", column " + cause.removeprefix("parameter ") if cause.startswith("parameter ") else f": {cause}"
    raise ValueError(f"{table.path}, line {result.line}{place}")


def _fields(study: Study, columns: ColumnTitles, result: RowResult) -> Fields:
    objectives = study.definition.objective_names()
    noise_sd: Any = result.noise or None
    if list(result.noise) == objectives:
        noise_sd = list(result.noise.values())
    beside = [*columns.outputs, *columns.noises]
    fields = study.checked(noise_sd=noise_sd, outputs=result.outputs, observed=True, beside=beside)
    if result.finished is not None:
        fields["time"] = result.finished
    if columns.is_export and result.reason.endswith(NOT_MEASURED_SUFFIX):
        return fields
    if columns.is_export and fields["outputs"] and split_reason(result.reason)[0] in study.definition.cases:
        # A case failed, and the results of the others stand.
        gaps = [name for name in study.judge.needed if name not in fields["outputs"]]
        fields["outputs"] |= dict.fromkeys(gaps, math.nan)
        return fields | {"unread": dict.fromkeys(gaps, result.reason)}
    failed = state_of(result.state) is State.FAILED
    if failed and not (columns.is_export and _follows_from_outputs(study, columns, result, fields["outputs"])):
        fields["reason"] = result.reason or f"its state in the table is {result.state!r}"
    elif columns.is_export and result.reason:
        gaps = [name for name in study.judge.needed if has_gap(fields["outputs"].get(name))]
        fields |= {"unread": dict.fromkeys(gaps, result.reason)} if gaps else {}
    return fields


def _follows_from_outputs(study: Study, columns: ColumnTitles, result: RowResult, outputs: dict[str, Any]) -> bool:
    """Whether an exported trial failed only in that its objective had no value. Its result then stands."""
    if columns.formulas and result.reason.startswith((*FORMULA_PREFIXES, *columns.formulas)):
        return bool(outputs)
    as_told = Gaps(outputs, unread={}, observed=False, coarse=False, wanted=(), usual=())
    return any(as_told.describe(name) == result.reason for name in {*columns.outputs, *study.judge.needed})


def _give_notices(study: Study, path: Path, results: list[RowResult], trials: list[Trial]) -> None:
    pairs = list(zip(results, trials, strict=True))
    outside = [result.line for result, trial in pairs if not study.inside(trial)]
    unmeasured = [result.line for result, trial in pairs if (trial.reason or "").endswith(NOT_MEASURED_SUFFIX)]
    if outside:
        rows = "1 row lies" if len(outside) == 1 else f"{len(outside)} rows lie"
        warnings.warn(
            f"{path}: {rows} outside the study's space, and cannot be best: {lines_text(outside)}", stacklevel=1
        )
    if unmeasured:
        rows = "1 row lacks" if len(unmeasured) == 1 else f"{len(unmeasured)} rows lack"
        warnings.warn(
            f"{path}: {rows} an output that a formula needs; such a row cannot be best, and nothing is held against "
            f"its design: {lines_text(unmeasured)}",
            stacklevel=1,
        )


class _KnownResults:
    """The results that a study has. Each stands for one row, so that a table's own replicates all come in."""

    def __init__(self, study: Study, outputs: list[str]) -> None:
        self._outputs = outputs
        self._fixed = study.space.params(study.space.middle[0])  # for the fixed parameters that a table leaves out
        trials = [trial for trial in study.trials() if trial.state in ("complete", "failed")]
        self._left = Counter(self._identity(trial.params, trial.outputs) for trial in trials)
        self._by_id = {str(trial.id): trial for trial in trials}

    def take(self, result: RowResult) -> bool:
        """Whether a row is the same as a trial that no earlier row stood for."""
        trial = self._by_id.get(result.id)
        same: RowResult | Trial = trial if trial and self._is_export_of(result, trial) else result
        identity = self._identity(same.params, same.outputs)
        self._left[identity] -= 1
        return self._left[identity] >= 0

    def was_taken_back(self, result: RowResult, trial: Trial) -> bool:
        """Whether a row was exported before its trial was retracted, and still has the numbers of that time."""
        if trial.state != "retracted" or state_of(result.state) is State.FAILED or not result.outputs:
            return False
        return self._agrees(result, trial) and not self._is_export_of(result, trial)

    def _is_export_of(self, result: RowResult, trial: Trial) -> bool:
        if result.finished is None or trial.finished is None or abs(result.finished - trial.finished) > 0.002:
            return False
        return self._agrees(result, trial)

    def _agrees(self, result: RowResult, trial: Trial) -> bool:
        ours, theirs = self._entries(trial.params, trial.outputs), self._entries(result.params, result.outputs)
        return len(ours) == len(theirs) and all(map(_about_equal, ours, theirs))

    def _entries(self, params: Params, outputs: dict[str, Any]) -> list[Any]:
        entries = [params.get(name, value) for name, value in self._fixed.items()]
        for name in self._outputs:
            if has_number(outputs.get(name)):
                entries += [name, *np.ravel(outputs[name]).tolist()]
        return entries

    def _identity(self, params: Params, outputs: dict[str, Any]) -> tuple[str, ...]:
        return tuple(map(_spelling, self._entries(params, outputs)))


def _spelling(entry: Any) -> str:
    """A number to the digits that survive a spreadsheet. That rounds to 15 first, and has no negative zero."""
    if not is_number(entry):
        return "" if entry is None else str(entry)
    if float(entry).is_integer() and abs(entry) <= 2**53:  # a seed or a count keeps all its digits
        return str(int(entry))
    return f"{float(f'{entry:.15g}'):.12g}"


def _about_equal(ours: Any, theirs: Any) -> bool:
    if is_number(ours) and is_number(theirs) and math.isclose(ours, theirs, rel_tol=SHOWN_DIGITS):
        return True
    return _spelling(ours) == _spelling(theirs)
