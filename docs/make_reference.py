"""Writes reference.md from the docstrings and the commands' help: ``python docs/make_reference.py``.

`SECTIONS` is the list of public names. The page must come out the same with any version of Python and of the libraries,
so it shows no type annotation and no docstring of another library.
"""

import inspect
import json
import pkgutil
import re
import textwrap
from dataclasses import dataclass
from pathlib import Path

import typer.main
from numpydoc.docscrape import NumpyDocString

from ckopt.cli.main import COMMANDS, make_app

PAGE = Path(__file__).with_name("reference.md")
WIDTH = 120

OPENING = """\
<!-- Written by docs/make_reference.py. Edit that or the docstrings, and run it again. -->

# Reference

These names, their arguments, and the commands' options are public, and keep working in later releases. All else is
internal. `help(name)` and `ckopt COMMAND --help` give the same text. The keys of a study file have
[their own page](study-file.md)."""


@dataclass
class Entry:
    """One public name."""

    title: str  #: as a user writes it, less "ckopt."
    path: str  #: from which it is imported
    called: bool = True  #: whether users call it, rather than get it from a call, catch it or imitate it
    text: str | None = None  #: in place of the docstring, for a constant or for what another library defines

    @property
    def target(self):
        return pkgutil.resolve_name(self.path)

    @property
    def docstring(self):
        return NumpyDocString(self.text or inspect.cleandoc(self.target.__doc__ or ""))

    @property
    def arguments(self):
        """None if there is no call to show."""
        if self.text or not self.called or not callable(self.target):
            return None
        return [each for each in inspect.signature(self.target).parameters.values() if each.name != "self"]


def entries(home, names, prefix="", called=True):
    return [Entry(prefix + name, f"{home}.{name}", called) for name in names.split()]


def module(name, names, called=True):
    return entries(name, names, name.removeprefix("ckopt.") + ".", called)


#: Each section's title, its opening, and its names.
SECTIONS = [
    (
        "Whole runs",
        "These names, and those down to Exceptions, are in `ckopt`. For examples, see "
        "[Optimize a design](optimize.md) and [Learning a response](learning.md).",
        [*entries("ckopt", "minimize learn"), *entries("ckopt", "Result", called=False)],
    ),
    (
        "The optimizer",
        "[Ask and tell](ask-tell.md) has examples, and [Formulas](formulas.md) the language of objectives and limits.",
        [
            *entries("ckopt", "Optimizer"),
            *module("ckopt.Optimizer", "load redefine ask ask_batch enqueue tell observe fail abandon retract"),
            *module("ckopt.Optimizer", "best pareto hypervolume alternatives trials pending to_dataframe"),
            *module("ckopt.Optimizer", "predict optimum chances errors sensitivity posterior report"),
        ],
    ),
    (
        "What the optimizer returns",
        "Only `Trial` can be imported from `ckopt`. Of the others, the attributes are public.",
        [
            *entries("ckopt", "Trial", called=False),
            *entries("ckopt.optimizer", "Optimum Chances SobolIndices", called=False),
        ],
    ),
    (
        "Parameters and measurements",
        "See [options](options.md) for `when`, [tolerances](tolerances.md) for `scatter`, and "
        "[calibration](calibration.md) for `Measured`.",
        entries("ckopt", "Real Integer Ordinal Categorical Fidelity Measured"),
    ),
    (
        "Regressors",
        "Both are scikit-learn regressors, and both have the methods from `fit` on. See "
        "[the guide](surrogate.md) and [how Cluster Kriging works](cluster-kriging.md).",
        [
            *entries("ckopt", "ClusterKriging ClusterKriging.apply Kriging"),
            *entries("ckopt.Kriging", "fit partial_fit predict sample_y loo_predict feature_importances_"),
            Entry(
                "score",
                "ckopt.Kriging.score",
                text="`score(X, y, sample_weight=None)` is scikit-learn's method. It returns the R² of the predictions "
                "at `X` against the true values `y`, where each row counts by its `sample_weight`.",
            ),
        ],
    ),
    (
        "Saved models",
        "[Formats](formats.md) describes the files. A `LearntModel` comes from `load_model`, and is not imported.",
        [
            *entries("ckopt", "save_model load_model"),
            *entries("ckopt.saving", "LearntModel", called=False),
            *entries("ckopt.saving", "LearntModel.predict"),
        ],
    ),
    (
        "Exceptions",
        "Bad input raises a plain `ValueError`, and trouble with a file an `OSError`.",
        entries("ckopt", "SpaceExhausted JournalError", called=False),
    ),
    (
        "Plots",
        "`ckopt.plots` draws single pictures with matplotlib. For a whole page, see [Reports](reports.md).",
        module("ckopt.plots", "convergence surface importance main_effects leave_one_out pareto timeline"),
    ),
    (
        "Parts of Cluster Kriging",
        "`ckopt.cluster` has what `ClusterKriging` takes as its `partition` and its `combination`. The equations are "
        "those of [the paper](cluster-kriging.md).",
        [
            *module("ckopt.cluster", "Partition", called=False),
            *module("ckopt.cluster", "Partition.fit Partition.membership"),
            *module("ckopt.cluster", "KMeans FuzzyCMeans GaussianMixture RegressionTree RandomPartition"),
            *module("ckopt.cluster", "Combination", called=False),
            *module("ckopt.cluster", "Combination.combine OptimalWeights MembershipMixture SingleModel Nearness"),
        ],
    ),
    (
        "Baselines",
        "`ckopt.baselines` has the regressors that the paper compares itself with. Each has `fit(X, y)` for one "
        "target, and `predict(X, return_std=False)`.",
        module("ckopt.baselines", "SubsetOfData FITC BCM"),
    ),
    (
        "Metrics",
        "`ckopt.metrics` has the measures by which to judge a regressor on rows that it has not seen.",
        [
            Entry(
                "metrics.r2",
                "ckopt.metrics.r2",
                text="`r2(y, mean)` is scikit-learn's `r2_score`. It returns the share of the variance of the true "
                "values `y` that the predictions `mean` explain, which is 1 at best.",
            ),
            *module("ckopt.metrics", "smse msll coverage"),
        ],
    ),
    (
        "Integrations",
        "`ckopt.integrations` lets [other libraries](integrations.md) use the search.",
        module("ckopt.integrations", "optuna.Sampler gest.Generator scipy.method"),
    ),
    (
        "Test problems",
        "`problems` is a package beside `ckopt`, for [comparing optimizers](comparing.md).",
        [
            *module("problems", "get names Problem"),
            Entry("problems.SUITES", "problems.SUITES", text="A dict of each benchmark's `Suite`, by its name."),
            *module("problems", "Suite score"),
        ],
    ),
]

COMMAND_GUIDES = """\
| Commands | Guide |
| --- | --- |
| `init`, `run`, `reread`, `rerun`, `ask`, `tell`, `status`, `best` | [Driving a solver](simulations.md) |
| `run --missing-cases`, `rerun --case`, `ask --cases`, `tell --case` | [Load cases](cases.md) |
| `chances` | [Tolerances](tolerances.md) |
| `errors`, `sensitivity` | [Learning a response](learning.md) |
| `report` | [Reports](reports.md) |
| `import`, `export`, `fit`, `predict` | [Tables](tables.md) |
| `repair` | [Formats](formats.md#damage) |
| `compare` | [Comparing](comparing.md) |"""


def wrapped(text, first="", rest=""):
    """One paragraph of Markdown. A span of code stays on one line."""
    text = re.sub(r"`+([^`]+)`+", lambda code: "`" + code[1].replace(" ", "\0") + "`", " ".join(text.split()))
    lines = textwrap.fill(
        text, WIDTH, initial_indent=first, subsequent_indent=rest, break_long_words=False, break_on_hyphens=False
    )
    return lines.replace("\0", " ")


def paragraphs(text):
    return [wrapped(paragraph) for paragraph in text.split("\n\n") if paragraph.strip()]


def bullet(head, text):
    return wrapped(f"{head}: {text}", "- ", "  ")


def link(title):
    anchor = re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")
    return f"[`{title}`](#{anchor})"


def spelt(argument):
    """An argument as it stands in a signature."""
    if argument.kind is argument.VAR_KEYWORD:
        return f"**{argument.name}"
    if argument.default is argument.empty:
        return argument.name
    default = json.dumps(argument.default) if isinstance(argument.default, str) else repr(argument.default)
    return f"{argument.name}={default}"


def signature(entry):
    words = [spelt(argument) for argument in entry.arguments]
    kinds = [argument.kind for argument in entry.arguments]
    if inspect.Parameter.KEYWORD_ONLY in kinds:
        words.insert(kinds.index(inspect.Parameter.KEYWORD_ONLY), "*")
    return code_block(f"{entry.title}({', '.join(words)})")


def code_block(line):
    return f"```text\n{textwrap.fill(line, WIDTH, subsequent_indent='    ', break_on_hyphens=False)}\n```"


def field(described):
    """An argument, an attribute, a returned value or an exception. The last two may have a type and no name."""
    if described.name:
        head = ", ".join(f"`{name}`" for name in described.name.split(", "))
        head += f" ({described.type})" if described.type else ""
    else:
        head = f"`{described.type}`"
    return bullet(head, " ".join(described.desc))


def entry_blocks(entry):
    docstring, blocks = entry.docstring, [f"### `{entry.title}`"]
    if entry.arguments is not None:
        blocks.append(signature(entry))
    blocks += paragraphs("\n".join([*docstring["Summary"], "", *docstring["Extended Summary"]]))
    for part in ("Parameters", "Attributes", "Returns", "Raises"):
        if docstring[part]:
            blocks += [f"**{part}**", "\n".join(map(field, docstring[part]))]
    return blocks


def command(name):
    return typer.main.get_command(make_app(name)).commands[name]


def declared(command, option):
    """The option's argument in the command's function."""
    return inspect.signature(command.callback).parameters[option.name]


def option_name(option):
    """As a user writes it, with a placeholder for its value."""
    if option.param_type_name == "argument":
        return option.name.upper() + ("..." if option.nargs == -1 else "")
    flags = ", ".join(option.opts)
    return flags if option.is_flag else f"{flags} {option.metavar or option.name.upper()}"


def command_blocks(name):
    described = command(name)
    usage, bullets = [f"ckopt {name}"], []
    for option in described.params:
        if option.param_type_name == "argument":
            usage.append(option_name(option) if option.required else f"[{option_name(option)}]")
        text, default = option.help, declared(described, option).default
        if default not in (inspect.Parameter.empty, None, False, ""):
            text += f" By default it is `{default}`."
        bullets.append(bullet(f"`{option_name(option)}`", text))
    if any(option.param_type_name == "option" for option in described.params):
        usage.append("[OPTIONS]")
    return [f"### `ckopt {name}`", code_block(" ".join(usage)), *paragraphs(described.help), "\n".join(bullets)]


def page():
    contents, body = ["| Section | Names |", "| --- | --- |"], []
    for title, opening, listed in SECTIONS:
        contents.append(f"| {title} | {', '.join(link(entry.title) for entry in listed)} |")
        body += [f"## {title}", wrapped(opening)]
        for entry in listed:
            body += entry_blocks(entry)
    contents.append(f"| Commands | {', '.join(link(f'ckopt {name}') for name in COMMANDS)} |")
    exit_codes = paragraphs(typer.main.get_command(make_app(None)).help)[1:]
    body += ["## Commands", "`ckopt --version` prints the version.", *exit_codes, COMMAND_GUIDES]
    for name in COMMANDS:
        body += command_blocks(name)
    return "\n\n".join([OPENING, "\n".join(contents), *body]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
