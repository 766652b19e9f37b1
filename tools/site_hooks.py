"""Adds the pages that live outside docs/ to the site, and keeps the links to them working."""

import posixpath
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

_ROOT = Path(__file__).parents[1]
# Each page's place in the site, by its place in the repository.
_OUTSIDE = {
    "README.md": "index.md",
    "CONTRIBUTING.md": "contributing.md",
    "LICENSE": "license.md",
    "plugins/ecgbio-deep/README.md": "deep.md",
    "plugins/ecgbio-server/README.md": "server.md",
    "plugins/ecgbio-survey/README.md": "methods/survey.md",
}


def on_files(files: Files, config: Any) -> Files:
    for source, page in _OUTSIDE.items():
        files.append(File.generated(config, page, content=(_ROOT / source).read_text("utf-8")))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    here = page.file.src_uri
    source = next((file for file, place in _OUTSIDE.items() if place == here), f"docs/{here}")

    def in_site(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(posixpath.dirname(source), link[0]))
        target = _OUTSIDE.get(target, target.removeprefix("docs/"))
        return posixpath.relpath(target, posixpath.dirname(here) or ".")

    return re.sub(r"(?<=\]\()(?!https?:)[^)#\s]+", in_site, markdown)
