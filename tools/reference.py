"""Writes the reference pages from docstrings and help texts: `python -m tools.reference`."""

import inspect
import re
import textwrap
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import typer

import ecgbio
import ecgbio.testing
from ecgbio._cli import app
from ecgbio._plugins.declaration import KINDS
from ecgbio._plugins.discovery import OUR_PACKAGES, catalog
from ecgbio._plugins.documentation import documentation_of, split_docstring
from ecgbio._plugins.stages import Stage
from ecgbio._plugins.yaml_document import read_document

FOLDER = Path(__file__).parents[1] / "docs" / "reference"
_GENERATED = "<!-- Written by `make docs` from the source. Edit the docstrings, not this page. -->"
# These two are values, which cannot carry a docstring.
_VALUES = {
    "Array": "The type of a numpy array, for annotations.",
    "hookimpl": "Marks a package's `ecgbio_plugin` function, which returns its `Plugin`.",
}
# Every public name, by what it is for. The main call of each task comes first.
_TASKS = {
    "Reading recordings": "read Recording dataset entries Entry lead_name",
    "Recognising people": "Gallery match Decision Pipeline",
    "Running a study": (
        "compare scorecard results_by_group train extract_features reproduce Protocol Split"
    ),
    "Auditing a data set": "audit",
    "Judging scores": (
        "evaluate evaluate_scores Evaluation equal_error_rate rarest_rate overlapping"
    ),
    "Writing a stage": (
        "register Extractor Features Preprocessor Projection Classifier Scores RowByRow "
        "KnowsStrangers Fuser Branch Calibration Array"
    ),
    "Writing a stage that trains": (
        "Trainable TrainingRecordings TrainingRows TrainingTrial Labels Pretrained read_weights"
    ),
    "Adding data sets, formats and papers": (
        "Source Reader StreamingReader open_text Paper Finding Plot"
    ),
    "Publishing a plugin": "Plugin hookimpl testing.check_plugin testing.check_stage",
    "Errors": "EcgbioError UnusableSignal UnknownSubject UnusableGallery InputTooLarge",
}


def _table(header: list[str], rows: Iterable[list[str]]) -> str:
    lines = [[cell.replace("|", "\\|") for cell in row] for row in rows]
    rule = ["---"] * len(header)
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, rule, *lines]) if lines else ""


def _page(title: str, introduction: str, parts: Iterable[str]) -> str:
    return "\n\n".join(filter(None, [f"# {title}", _GENERATED, introduction, *parts])) + "\n"


def _described(docstring: str | None) -> Iterator[str]:
    text, meanings = split_docstring(docstring or "")
    yield text
    yield "\n".join(f"- `{name}`: {meaning}" for name, meaning in meanings.items())
    if example := inspect.cleandoc(docstring or "").partition("\nExample:\n")[2]:
        yield f"```python\n{textwrap.dedent(example)}\n```"


def _call(name: str, function: Any) -> str:
    """Return a call with its defaults. Types are left to the explanations, which say more."""
    try:
        signature = inspect.signature(function)
    except ValueError:
        return name
    plain = [
        p.replace(annotation=p.empty, default=... if inspect.isfunction(p.default) else p.default)
        for p in signature.parameters.values()
        if p.name != "self"
    ]
    return name + str(inspect.Signature(plain)).replace("Ellipsis", "...").replace(
        "<factory>", "..."
    )


def _members(name: str, owner: type) -> Iterator[str]:
    for attribute, member in vars(owner).items():
        if attribute.startswith("_"):
            continue
        if isinstance(member, property | cached_property):
            yield f"**`{name}.{attribute}`**"
        elif inspect.isroutine(getattr(owner, attribute)) and member.__doc__:
            yield f"**`{_call(f'{name}.{attribute}', getattr(owner, attribute))}`**"
        else:
            continue
        yield from _described(inspect.getdoc(member))
    # A class attribute is explained by the string under it, which only the source keeps.
    pattern = r'^    (\w+): ClassVar.* = (.*)\n(?:    """(.*)"""\n)?'
    for attribute, default, text in re.findall(pattern, inspect.getsource(owner), re.MULTILINE):
        yield f"**`{name}.{attribute} = {default}`** {text}".strip()


def _python() -> Iterator[str]:
    public = {name: getattr(ecgbio, name) for name in dir(ecgbio)}
    public |= {f"testing.{name}": getattr(ecgbio.testing, name) for name in ecgbio.testing.__all__}
    if missing := public.keys() - set(" ".join(_TASKS.values()).split()):
        raise ValueError(f"give {', '.join(missing)} a place in _TASKS")
    for task, names in _TASKS.items():
        yield f"## {task}"
        for name in names.split():
            yield from _entry(name, public[name])
        if task == "Writing a stage":
            yield "### What every stage has"
            yield from _members("stage", Stage)


def _entry(name: str, value: Any) -> Iterator[str]:
    yield f"### {name}"
    if name in _VALUES:
        yield _VALUES[name]
        return
    call = textwrap.fill(_call(f"ecgbio.{name}", value), 96, subsequent_indent="    ")
    yield f"```text\n{call}\n```"
    yield from _described(value.__doc__)
    yield from _members(name, value) if inspect.isclass(value) else ()


def _stages() -> Iterator[str]:
    for kind in KINDS:
        yield f"## {kind.title()}s"
        for name, found in sorted(catalog().names[kind].items()):
            if found.plugin.package not in OUR_PACKAGES:
                continue
            about = documentation_of(catalog().load(kind, name))
            yield f"### {name}"
            yield about.text
            if found.plugin.package != "ecgbio":
                yield f"It comes with `{found.plugin.package}`."
            rows = (
                [f"`{p.name}`", f"`{p.default}`", p.meaning + _one_of(p.choices)]
                for p in about.parameters
            )
            yield _table(["Parameter", "Default", "Meaning"], rows)
            yield _table(
                ["Learns", "Meaning"], ([f"`{k}`", v] for k, v in about.attributes.items())
            )


def _one_of(choices: tuple[str, ...]) -> str:
    return f" One of {', '.join(f'`{choice}`' for choice in choices)}." if choices else ""


def _pipelines() -> Iterator[str]:
    rows = (
        [f"`{name}`", found.plugin.package, read_document(found.target).data["description"].strip()]
        for name, found in sorted(catalog().names["pipeline"].items())
        if found.plugin.package in OUR_PACKAGES
    )
    yield _table(["Pipeline", "Package", "What it is"], rows)


def _commands(command: Any, words: str) -> Iterator[str]:
    if hasattr(command, "commands"):
        for name, inner in command.commands.items():
            yield from _commands(inner, f"{words} {name}")
        return
    shown = [parameter for parameter in command.params if not parameter.hidden]
    yield f"## {words}"
    for paragraph in inspect.cleandoc(command.help).split("\n\n"):
        kept_as_written = paragraph.startswith("\b")
        yield f"```text\n{paragraph[1:].strip()}\n```" if kept_as_written else paragraph
    yield _table(["Argument", "Default", "Meaning"], map(_argument, shown))


def _argument(parameter: Any) -> list[str]:
    name = parameter.opts[0]
    if not name.startswith("-"):
        name = parameter.metavar or name.upper()
    if parameter.required:
        default = "required"
    elif parameter.default is None or parameter.default is False:
        default = ""
    else:
        default = f"`{parameter.default}`"
    return [f"`{name}`", default, parameter.help or ""]


def pages() -> dict[str, str]:
    """Return the text of each page, by its file's name."""
    return {
        "commands.md": _page(
            "Commands",
            "`ecgbio COMMAND --help` prints the same. [Scripting](../scripting.md) gives the exit "
            "codes and the JSON output.",
            _commands(typer.main.get_command(app), "ecgbio"),
        ),
        "pipelines.md": _page(
            "Pipelines", "`ecgbio pipelines show NAME` prints a pipeline's spec.", _pipelines()
        ),
        "python.md": _page(
            "Python",
            "These are all the public names, grouped by task. The examples follow `import ecgbio`.",
            _python(),
        ),
        "stages.md": _page(
            "Stages",
            "These are the stages that a [spec](../specs.md) can name, and the data sets, readers, "
            "papers and protocols. `ecgbio plugins show NAME` prints the same.",
            _stages(),
        ),
    }


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for file, text in pages().items():
        (FOLDER / file).write_text(text, "utf-8")
