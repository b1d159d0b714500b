"""The table of trials that failed or are incomplete, which two sections show."""

from typing import Any

from ckopt.report.summary import failures
from ckopt.report.view import View

#: The most kinds of failure that are listed.
MAX_KINDS = 30


def failure_rows(view: View) -> list[dict[str, Any]]:
    """Return the trials of each kind of reason, with what became of them."""
    rows = []
    for reason, ids in list(failures(view.study).items())[:MAX_KINDS]:
        states = dict.fromkeys(view.trials[number].state for number in ids)
        outcomes = ["partly measured" if state == "complete" else state for state in states]
        rows.append({"outcome": " or ".join(outcomes), "reason": reason, "ids": ids})
    return rows
