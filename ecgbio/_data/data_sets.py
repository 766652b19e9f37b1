"""Turning the DATA argument into a list of recordings."""

import gc
import os
import re
import reprlib
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, Union, cast

from ecgbio._data.names import look_alike_warnings, respelling_warnings, respellings
from ecgbio._data.settling import idle_options, in_order, settled, with_text_names
from ecgbio._data.source import Entry, Source, is_incomplete
from ecgbio._plugins.discovery import catalog, name_of
from ecgbio._plugins.steps import make_step
from ecgbio._plugins.weights import person_id
from ecgbio._types.array_likes import as_text
from ecgbio._types.errors import EcgbioError, kept_warnings, log

if TYPE_CHECKING:
    import pandas as pd

Data: TypeAlias = Union[
    str, os.PathLike[str], Source, Sequence[Entry], "pd.DataFrame", Mapping[str, "Data"]
]

_FRAME = "data-frame"
_SHORT_NAME = r"\w[^=:/\\]*"


def data_root() -> Path:
    """Return the folder under which named sets are looked up."""
    import platformdirs

    return Path(os.environ.get("ECGBIO_DATA") or platformdirs.user_cache_path("ecgbio") / "data")


def source_for(data: Data, *, nameless: bool = False) -> Source:
    """Return the source for a name, a `name:parameter=value,...`, a folder or a manifest."""
    if isinstance(data, Source):
        return data
    if _is_frame(data):
        return _frame_source(data, nameless=nameless)
    if isinstance(data, str | os.PathLike):
        return _named_source(data, nameless=nameless)
    if isinstance(data, list | tuple) and all(isinstance(entry, Entry) for entry in data):
        return GivenEntries(data)
    raise EcgbioError(
        "data is a set's name, a folder, a manifest, a Source or a list of Entry, "
        f"not {reprlib.repr(data)}; `ecgbio.dataset` makes a Source of arrays"
    )


def _named_source(data: str | os.PathLike[str], *, nameless: bool) -> Source:
    """Return the source for a set's name or a path. If a text could be both, it is the name."""
    text = os.fspath(data)
    name, _, options = text.partition(":")
    parameters: dict[str, Any]
    if isinstance(data, str) and name.lower() in catalog().names["source"]:
        parameters = _parameters_in(options, name)
    elif Path(text).exists():
        name = "folder" if Path(text).is_dir() else "manifest"
        parameters = {"path": text, "nameless": nameless}
    elif re.search(r"[./\\]", name) or not isinstance(data, str):
        raise EcgbioError(f"{text}: no such folder or manifest; check the path")
    else:
        parameters = {}  # `make_step` refuses the unknown name, and suggests a known one
    source: Source = make_step("source", name, parameters).build()
    return source


def _parameters_in(options: str, source_name: str) -> dict[str, Any]:
    parameters: dict[str, Any] = {}
    for pair in filter(None, options.split(",")):
        name, _, value = pair.partition("=")
        if parameters.setdefault(name, value) != value:
            raise EcgbioError(f"{source_name} is given two values of {name}; keep one")
    return parameters


def _is_frame(data: object) -> bool:
    return "pandas" in sys.modules and isinstance(data, sys.modules["pandas"].DataFrame)


def _frame_source(frame: Any, *, nameless: bool) -> Source:
    """Read a data frame as a manifest in the working folder. Its first row is line 1."""
    titles = [str(title).strip().lower() for title in [*frame.columns, *frame.index.names]]
    if "path" not in titles:
        raise EcgbioError(
            "a data frame lists files, in the columns path and subject. If this one holds the "
            'signals themselves, give `ecgbio.dataset(frame["signal"], frame["subject"], fs)`'
        )
    indexes = [name for name in frame.index.names if name and name not in frame.columns]
    if indexes:
        frame = frame.reset_index(indexes)
    lines = [frame.columns, *frame.itertuples(index=False, name=None)]
    rows = [(line, list(map(as_text, cells))) for line, cells in enumerate(lines)]
    manifest = make_step("source", "manifest", {"path": _FRAME, "nameless": nameless}).build()
    with kept_warnings() as warnings:
        listed = list(manifest.entries_of(rows))
    return GivenEntries(listed, _FRAME, warnings)


def short_name_of(data: Data) -> tuple[str, Data]:
    """Take `NAME=DATA` or `{NAME: DATA}` apart. Data without a short name gives ""."""
    if isinstance(data, Mapping):
        if len(data) != 1:
            raise EcgbioError(f"give one data set here, not a mapping of {len(data)}")
        [(name, data)] = data.items()
    elif isinstance(data, str) and re.match(f"{_SHORT_NAME}=.", data) and not Path(data).exists():
        name, data = data.split("=", 1)
    else:
        return "", data
    if not isinstance(name, str) or not re.fullmatch(_SHORT_NAME, name):
        raise EcgbioError(
            f"{name!r} cannot name a data set; start with a letter or a digit, "
            "and use no =, : or slash"
        )
    # Results under a public set's name would pass for that set's.
    names_itself = isinstance(data, str) and name == data
    if name.lower() in catalog().names["source"] and not names_itself:
        raise EcgbioError(f"{name} is the name of an installed data set; choose another short name")
    return name, data


def data_name(data: Data) -> str:
    """Return how results refer to data that has no short name."""
    if isinstance(data, GivenEntries):
        return data.name
    if _is_frame(data):
        return _FRAME
    if isinstance(data, Source):
        return name_of(type(data))
    return os.fspath(data) if isinstance(data, str | os.PathLike) else "entries"


def population_of(source_name: str) -> str:
    """Return the name of the people whom a source draws on."""
    if source_name not in catalog().names["source"]:
        return source_name
    return getattr(catalog().load("source", source_name), "population", "") or source_name


@dataclass(frozen=True)
class DataSet:
    """A listed data set.

    Attributes:
        name: How results refer to it.
        namespace: Equal names of subjects mean one person in all sets that share this. It is the
            population of a public set, or "" for the user's folders, manifests and lists.
        source: The source that listed it.
        entries: Its recordings, in the order that `entries` documents.
        warnings: What qualifies any result on it.
        given_as: The name that it has without its short name, if it was given one.
    """

    name: str
    namespace: str
    source: Source
    entries: list[Entry]
    warnings: Sequence[str] = ()
    given_as: str = ""

    @property
    def reference(self) -> str:
        """Its name, if `entries` finds it by that from anywhere, or else ""."""
        name = self.given_as or self.name
        with suppress(EcgbioError):
            if self.namespace and source_for(name) == self.source:
                return name
        return ""

    @property
    def path(self) -> Path | None:
        """Its manifest or its folder, if it is one."""
        path = getattr(self.source, "path", None)
        return Path(path) if isinstance(path, str | os.PathLike) else None

    def paths(self) -> Iterator[Path]:
        """Yield its `path`, if it has one, and the files of its recordings."""
        origins = [self.path, *(entry.origin for entry in self.entries)]
        yield from (Path(origin) for origin in origins if isinstance(origin, str | os.PathLike))

    def person_id(self, entry: Entry) -> int:
        """Return the number that stands for an entry's subject in any data set."""
        return person_id(self.namespace, entry.subject)


@dataclass
class GivenEntries(Source):
    """Recordings that the user listed in Python, and how results refer to them."""

    listed: Sequence[Entry] = field(repr=False)
    name: str = "entries"
    warnings: Sequence[str] = field(default=(), repr=False)

    def entries(self, root: Path) -> Iterable[Entry]:
        _log_all(self.warnings)
        return self.listed


def several(data: Data | Sequence[Data]) -> list[Data]:
    """Return an argument that is one data set, or a list or a mapping of them, as a list."""
    if isinstance(data, Mapping):
        return [{name: data_set} for name, data_set in data.items()]
    if isinstance(data, str | os.PathLike | Source) or _is_frame(data) or _is_entry_list(data):
        return [cast(Data, data)]
    return list(cast(Sequence[Data], data))


def _is_entry_list(data: object) -> bool:
    return isinstance(data, list | tuple) and any(isinstance(member, Entry) for member in data)


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Pause the collector, which would scan a large set's millions of lasting objects in vain."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_without_garbage_collection()
def open_data(
    data: Data,
    *,
    fs: float | None = None,
    lead: str | None = None,
    unit: str | None = None,
    nameless: bool = False,
) -> DataSet:
    """List a data set, and check its keys and names. The arguments are those of `entries`.

    With `nameless`, a folder or a manifest that names nobody has a person for each recording.
    """
    short_name, data = short_name_of(data)
    source = source_for(data, nameless=nameless)
    name = data_name(data)
    listed, warnings = _listing_of(source, name)
    _require_unique_keys(listed, name)
    if respelled := respellings(entry.subject for entry in listed):
        listed = [
            replace(entry, subject=respelled.get(entry.subject, entry.subject)) for entry in listed
        ]
    doubts = [
        *respelling_warnings(respelled),
        *look_alike_warnings(entry.subject for entry in listed),
        *idle_options(listed, fs, unit),
    ]
    warnings += [f"{name}: {doubt}" for doubt in doubts]
    warnings = list(dict.fromkeys(warnings))
    _log_all(warnings)
    listed = [settled(entry, fs, lead, unit) for entry in in_order(listed)]
    return DataSet(
        name=short_name or name,
        namespace=_namespace_of(source),
        source=source,
        entries=listed,
        warnings=warnings,
        given_as=name if short_name else "",
    )


def _listing_of(source: Source, name: str) -> tuple[list[Entry], list[str]]:
    """Return a source's entries, and its warnings without logging them. Refuse an empty set."""
    root = data_root().absolute()
    needs_whole_set = source.needed_files() is None
    to_fetch = name.partition(":")[0] if needs_whole_set else name
    run_fetch = f"run `ecgbio data fetch {to_fetch}`"
    with kept_warnings() as warnings:
        listed = list(map(with_text_names, source.entries(root)))
    if not listed:
        _log_all(warnings)  # they may say why nothing is listed
        if not source.folder:
            raise EcgbioError(f"{name} lists no recordings")
        remedy = run_fetch if source.url else "download it"
        raise EcgbioError(
            f"{name} is not in {root / source.folder}; {remedy}, "
            f"or set ECGBIO_DATA to the folder that holds {source.folder}/"
        )
    if needs_whole_set and is_incomplete(source, root):
        warnings.append(f"{name} is incomplete, so results cover only part of it; {run_fetch}")
    return listed, warnings


def _log_all(warnings: Iterable[str]) -> None:
    for warning in warnings:
        log.warning("%s", warning)


def _require_unique_keys(listed: Iterable[Entry], name: str) -> None:
    [(key, count)] = Counter(entry.key for entry in listed).most_common(1)
    if count > 1:
        raise EcgbioError(f"{name} lists {key} {count} times; keep one")


def _namespace_of(source: Source) -> str:
    source_name = "" if isinstance(source, GivenEntries) else name_of(type(source))
    if source_name in ("folder", "manifest"):
        return ""
    return population_of(source_name)


def entries(
    data: Data, *, fs: float | None = None, lead: str | None = None, unit: str | None = None
) -> list[Entry]:
    """List a data set by subject, then date (undated last), then natural order of name.

    Args:
        data: A set's name, a folder with one subfolder per person, a manifest as a file or a data
            frame, a `Source` such as `dataset` returns, or a list of `Entry`.
        fs: The sampling rate in Hz, for entries that state none of their own.
        lead: The lead to read, by name or by number from 1.
        unit: "V", "mV" or "uV", for entries that state none of their own.

    Example:
        for entry in ecgbio.entries("simulated:people=2,days=2,records=1"):
            print(entry.subject, entry.date, entry.load().seconds)
    """
    return open_data(data, fs=fs, lead=lead, unit=unit).entries
