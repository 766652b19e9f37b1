"""Starting a plugin package from templates."""

import re
from pathlib import Path

import jinja2

from ecgbio._plugins.declaration import API_VERSION
from ecgbio._plugins.discovery import catalog, gives_way
from ecgbio._types.errors import EcgbioError, unknown

KINDS = ("extractor", "network", "preprocessor", "classifier", "fuser", "source")
_PACKAGE_NAME = r"[A-Za-z][A-Za-z0-9]*([-_][A-Za-z0-9]+)*"
_RESERVED_CLASS_NAMES = ("None", "True", "False", "Path")  # keywords, and what a template imports


def new_plugin(name: str, kind: str, parent: Path) -> str:
    """Write an installable package into `parent / name`, and return the plugin's short name."""
    if kind not in KINDS:
        raise EcgbioError(unknown("kind", kind, KINDS))
    if not re.fullmatch(_PACKAGE_NAME, name):
        raise EcgbioError(f"{name!r} cannot name a package; use letters, digits and hyphens")
    short_name = name.lower().replace("_", "-").removeprefix("ecgbio-")
    _require_free(short_name, kind)
    folder = parent / name
    if folder.exists():
        raise EcgbioError(f"{folder} exists already; choose another name")
    _write_package(folder, short_name, kind)
    return short_name


def _stage_kind(kind: str) -> str:
    """Return the kind of stage that a template holds."""
    return "extractor" if kind == "network" else kind


def _require_free(short_name: str, kind: str) -> None:
    """Refuse a name that an installed stage, pipeline or plugin keeps, or that is not allowed."""
    refusal = f"choose another name than {short_name!r}"
    for provided_kind in (_stage_kind(kind), "pipeline"):
        provided = catalog().names[provided_kind].get(short_name)
        if provided and not gives_way(provided.plugin.package, provided_kind, short_name):
            raise EcgbioError(f"{refusal}; package {provided.plugin.package} uses it")
    for plugin in catalog().plugins:
        if plugin.name == short_name:
            raise EcgbioError(f"{refusal}; package {plugin.package} uses it")
    # The module ecgbio_plugins exists already, and a class's name must start with a letter.
    if short_name == "plugins" or not short_name[0].isalpha():
        raise EcgbioError(refusal)


def _class_name(short_name: str, kind: str) -> str:
    name = short_name.title().replace("-", "")
    if name in _RESERVED_CLASS_NAMES:
        return name + kind.title()
    return name


def _write_package(folder: Path, short_name: str, kind: str) -> None:
    module = "ecgbio_" + short_name.replace("-", "_")
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ecgbio._scaffold", "."),
        undefined=jinja2.StrictUndefined,
        keep_trailing_newline=True,
        trim_blocks=True,
    )
    templates = {
        "pyproject.toml": "pyproject.toml.jinja",
        "README.md": "README.md.jinja",
        f"src/{module}/__init__.py": "init.py.jinja",
        f"src/{module}/{kind}.py": f"stages/{kind}.py.jinja",
        f"src/{module}/specs/{short_name}.yaml": "spec.yaml.jinja",
        f"tests/test_{module}.py": "test.py.jinja",
    }
    for target, template in templates.items():
        path = folder / target
        path.parent.mkdir(parents=True, exist_ok=True)
        text = environment.get_template(template).render(
            name=short_name,
            kind=kind,
            stage_kind=_stage_kind(kind),
            data=trial_data(short_name, kind),
            module=module,
            stage=_class_name(short_name, kind),
            api=API_VERSION,
        )
        path.write_text(text, "utf-8")


def trial_data(name: str, kind: str) -> str:
    """Return the flags that a first comparison of this kind of plugin needs."""
    if kind == "source":
        return f" --data {name}"
    if kind == "network":
        return " --train simulated:cohort=1"
    return ""
