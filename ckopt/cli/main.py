"""The ``ckopt`` command."""

import errno
import io
import os
import sys
import warnings
from typing import Annotated

import typer

import ckopt
from ckopt.cli import compare, shell, study, tables
from ckopt.cli.output import BAD_INPUT, NOTHING, STORAGE, leave

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (study.init, study.run, study.reread, study.rerun, shell.ask, shell.status, shell.best, study.report, compare.compare):
    app.command()(command)
app.command(context_settings={"ignore_unknown_options": True})(shell.tell)  # -1.5 is a value, not an option
app.command("import")(tables.import_)
for tool in (tables.export, tables.fit, tables.predict, study.repair):
    app.command()(tool)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"ckopt {ckopt.__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    """Optimize expensive simulations with Cluster Kriging.

    Exit codes: 0 done, 1 the run failed, 2 bad input, 3 nothing to give, 4 storage trouble, 130 interrupted.
    """


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    warnings.formatwarning = lambda message, *_, **__: f"ckopt: {message}\n"
    try:
        app(prog_name="ckopt")
    except ckopt.SpaceExhausted as error:
        leave(NOTHING, error)
    except ckopt.JournalError as error:
        leave(STORAGE, error)
    except (ValueError, ImportError) as error:
        leave(BAD_INPUT, error)
    except OSError as error:
        mistaken = error.errno in (None, errno.ENOENT, errno.EISDIR, errno.ENOTDIR)
        cause = f"{os.fspath(error.filename)}: {error.strerror}" if error.filename else error.strerror or error
        leave(BAD_INPUT if mistaken else STORAGE, cause)
