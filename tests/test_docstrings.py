"""Every parameter of the public surface, and of every stage, is explained."""

import inspect

import pytest

import ecgbio
import ecgbio.testing
from ecgbio._plugins.discovery import catalog
from ecgbio._plugins.documentation import documentation_of, split_docstring
from ecgbio._plugins.stages import overrides

STAGES = [
    (kind, name) for kind, names in catalog().names.items() if kind != "pipeline" for name in names
]
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (ecgbio, ecgbio.testing)
    for name in module.__all__
}


def unexplained(function, docstring):
    try:
        names = inspect.signature(function).parameters.keys() - {"self", "cls"}
    except ValueError:  # an exception has no signature
        return []
    meanings = split_docstring(docstring or "")[1]
    return sorted(name for name in names if not meanings.get(name))


def test_every_stage_explains_each_parameter():
    about = {
        f"{kind} {name}": documentation_of(catalog().load(kind, name)) for kind, name in STAGES
    }
    missing = {k: [p.name for p in d.parameters if not p.meaning] for k, d in about.items()}
    assert {stage: names for stage, names in missing.items() if names} == {}


def test_every_stage_that_learns_says_what():
    def learns(kind, stage):
        fits = kind == "extractor" and overrides(stage, ecgbio.Extractor, "fit")
        projects = kind == "projection" and getattr(stage, "learns", True)
        return fits or projects or kind == "classifier" or issubclass(stage, ecgbio.Trainable)

    stages = {f"{kind} {name}": (kind, catalog().load(kind, name)) for kind, name in STAGES}
    silent = [k for k, s in stages.items() if learns(*s) and not documentation_of(s[1]).attributes]
    assert silent == []


def test_every_public_function_and_method_explains_each_parameter():
    missing = {}
    for name, value in PUBLIC.items():
        if inspect.isfunction(value) or inspect.isclass(value):
            missing[name] = unexplained(value, value.__doc__)
        fields = getattr(value, "__dataclass_fields__", {})
        for method in vars(value) if inspect.isclass(value) else ():
            member = getattr(value, method)
            if (
                inspect.isroutine(member)
                and callable(member)
                and not method.startswith("_")
                and method not in fields
            ):
                missing[f"{name}.{method}"] = unexplained(member, inspect.getdoc(member))
    assert {name: names for name, names in missing.items() if names} == {}


def test_an_undocumented_parameter_is_noticed():
    def shift(values, by_s):
        """Shift rows.

        Args:
            values: The rows.
        """

    assert unexplained(shift, shift.__doc__) == ["by_s"]


@pytest.mark.parametrize(("stage", "words"), [("bandpass", "Hz"), ("pca", "What it learns")])
def test_plugins_show_prints_the_explanations(cli, stage, words):
    shown = cli("plugins", "show", stage).out
    assert words in shown
    assert "Args:" not in shown
