"""What ``ckopt run`` does with a study's earlier results when its simulation has changed since."""

import sys
from typing import Literal

import typer

from ckopt.cli.output import note
from ckopt.simulation import again, fingerprint
from ckopt.simulation.run import Changes, Reruns, changes, set_aside
from ckopt.simulation.simulator import Simulator
from ckopt.simulation.study_file import Setup
from ckopt.study.storage.journal import JournalError


def settle_changes(setup: Setup, simulators: list[Simulator], keep: bool, aside: bool) -> Reruns:
    """Keep the earlier results or set them aside, as the flags or the user say. Returns what to run again."""
    if keep and aside:
        raise ValueError("give --keep-results or --set-aside, not both")
    if aside:
        return _start_afresh(setup, simulators)
    found = _find_changes(setup, simulators)
    if keep:
        return _keep_results(setup, found)
    if not found.names:
        _refuse_misread_tables(setup, simulators)
        return _keep_results(setup, found)
    if not found.results:
        return _recover_after_change(setup, found)
    if _ask_what_to_do(found) == "keep":
        return _keep_results(setup, found)
    return _start_afresh(setup, simulators)


def _find_changes(setup: Setup, simulators: list[Simulator]) -> Changes:
    try:
        return changes(setup, simulators)
    except JournalError:
        raise
    except ValueError as error:
        raise ValueError(f"{error}. To start afresh beside the earlier results, give --set-aside") from None


def _ask_what_to_do(found: Changes) -> Literal["keep", "aside"]:
    """Each answer does what its flag does. With no terminal or no answer, raise an error that names the flags."""
    choices = f"give --keep-results if its {found.results} results still hold, or --set-aside to start afresh"
    if any(name.startswith(fingerprint.READING) for name in found.names):
        choices += "; `ckopt reread` takes them from their folders again"
    if any(name.startswith(fingerprint.CASE) for name in found.names):
        choices += "; to drop the results of one case alone, rename it"
    if not (sys.stdin and sys.stdin.isatty() and sys.stderr.isatty()):
        raise ValueError(f"{_what_changed(found)}: {choices}")
    question = f"{_what_changed(found)}. Do its {found.results} results still hold? (keep, aside or quit)"
    answer: Literal["keep", "aside"] = typer.prompt(question, "quit", err=True)
    if answer not in ("keep", "aside"):
        raise ValueError(choices)
    return answer


def _start_afresh(setup: Setup, simulators: list[Simulator]) -> Reruns:
    if setup.begun:
        note(f"the earlier results are now in {set_aside(setup, simulators[0])}")
    return Reruns()


def _keep_results(setup: Setup, found: Changes) -> Reruns:
    """Go on with the earlier results, and read the outputs that were added since from their folders."""
    if found.results and not found.known:
        note(f"there is no record of which simulation gave the {found.results} results; it is taken to be this one")
    if found.results and found.added:
        done = again.reread(setup, adding=True)
        note(f"new: {', '.join(found.added)}; {done.changed} results gained outputs from their folders")
        note_gaps(done)
    if found.mended:
        note(f"the case {', '.join(found.mended)} changed and had given no result; it is run again where it failed")
    return Reruns(mended=found.mended)


def _recover_after_change(setup: Setup, found: Changes) -> Reruns:
    """The earlier simulation gave no result, so the change is taken for a repair and nobody is asked."""
    if all(name.startswith(fingerprint.READING) for name in found.names):
        note(f"{_what_changed(found)}, which gave no result; {again.reread(setup).read} trials were read again")
        return Reruns(mended=found.mended)
    note(f"{_what_changed(found)}, which gave no result; its failed trials are run again")
    return Reruns(failed=True, mended=found.mended)


def _refuse_misread_tables(setup: Setup, simulators: list[Simulator]) -> None:
    if misread := again.misread(setup, simulators):
        raise ValueError(
            f"an earlier version of ckopt read the tables of {len(misread)} trials differently, such as trial "
            f"{misread[0]}: `ckopt reread` corrects them from their folders, or give --keep-results if they hold"
        )


def _what_changed(found: Changes) -> str:
    return f"{', '.join(found.names[:10])} changed since the last run"


def note_gaps(done: again.Reread) -> None:
    """Name the trials and the outputs that could not be read again."""
    for why in dict.fromkeys(done.left.values()):
        ids = [number for number, cause in done.left.items() if cause == why]
        note(f"{len(ids)} trials stay as they were, such as trial {ids[0]}: {why}")
    if done.troubles:
        note(f"{len(done.troubles)} outputs could not be read, such as: {done.troubles[0]}")
