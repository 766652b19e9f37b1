"""Starting a plugin package from templates."""

import re
from pathlib import Path

import jinja2

from ecgbio._plugins.declaration import API_VERSION
from ecgbio._plugins.discovery import catalog, gives_way
from ecgbio._types.errors import EcgbioError, unknown

KINDS = ("extractor", "network", "preprocessor", "classifier", "fuser", "source")


def new_plugin(name: str, kind: str, parent: Path) -> str:
    """Write an installable package into `parent / name`, and return the plugin's short name."""
    if kind not in KINDS:
        raise EcgbioError(unknown("kind", kind, KINDS))
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*([-_][A-Za-z0-9]+)*", name):
        raise EcgbioError(f"{name!r} cannot name a package; use letters, digits and hyphens")
    short = name.lower().replace("_", "-").removeprefix("ecgbio-")
    stage_kind = "extractor" if kind == "network" else kind
    holders = {k: catalog().names[k].get(short) for k in (stage_kind, "pipeline")}
    taken = [
        h.plugin for k, h in holders.items() if h and not gives_way(h.plugin.package, k, short)
    ]
    taken += [plugin for plugin in catalog().plugins if plugin.name == short]
    if taken or short == "plugins" or not short[0].isalpha():
        owner = f"; package {taken[0].package} uses it" if taken else ""
        raise EcgbioError(f"choose another name than {short!r}{owner}")
    if (parent / name).exists():
        raise EcgbioError(f"{parent / name} exists already; choose another name")
    module = "ecgbio_" + short.replace("-", "_")
    stage = short.title().replace("-", "")
    stage += kind.title() if stage in ("None", "True", "False", "Path") else ""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ecgbio._scaffold", "."),
        undefined=jinja2.StrictUndefined,
        keep_trailing_newline=True,
        trim_blocks=True,
    )
    files = {
        "pyproject.toml": "pyproject.toml.jinja",
        "README.md": "README.md.jinja",
        f"src/{module}/__init__.py": "init.py.jinja",
        f"src/{module}/{kind}.py": f"stages/{kind}.py.jinja",
        f"src/{module}/specs/{short}.yaml": "spec.yaml.jinja",
        f"tests/test_{module}.py": "test.py.jinja",
    }
    for target, template in files.items():
        path = parent / name / target
        path.parent.mkdir(parents=True, exist_ok=True)
        text = environment.get_template(template).render(
            name=short,
            kind=kind,
            stage_kind=stage_kind,
            data=trial_data(short, kind),
            module=module,
            stage=stage,
            api=API_VERSION,
        )
        path.write_text(text, "utf-8")
    return short


def trial_data(name: str, kind: str) -> str:
    """Return the flags that a first comparison of this kind of plugin needs."""
    return {"source": f" --data {name}", "network": " --train simulated:cohort=1"}.get(kind, "")
