"""Loading each recording once, and extracting the features that any pipeline needs of it."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby

from ecgbio._data.source import Entry
from ecgbio._harness.caching.cache import Cache
from ecgbio._harness.planning.splits import Item
from ecgbio._harness.running.beat_times import BeatTimes
from ecgbio._harness.running.beats import chains_for
from ecgbio._harness.running.people import Fingerprint, Fingerprints
from ecgbio._harness.running.resources import Resources
from ecgbio._pipeline.enrolment import Template
from ecgbio._pipeline.extraction import Extraction, Runner, require_leads
from ecgbio._pipeline.spec import Chain, Spec
from ecgbio._system.hashing import digest
from ecgbio._system.workers import as_given
from ecgbio._types.errors import UnusableSignal, describe
from ecgbio._types.features import Array, Features
from ecgbio._types.recording import Recording


@dataclass(frozen=True, slots=True)
class ChainResult:
    """What one chain made of one item: features and their cost, or the reason for none."""

    features: Features | None = None
    seconds: float = 0.0
    unusable: str = ""
    crashed: str = ""
    warnings: Sequence[str] = ()


@dataclass(slots=True)
class LoadedItem:
    """What came of one item. `chains` holds each chain's result, by the chain's key."""

    unreadable: str = ""
    fingerprint: Fingerprint = field(default_factory=Fingerprint)
    whole: Fingerprint = field(default_factory=Fingerprint)
    n_leads: int = 0
    seconds: float = 0.0
    chains: dict[str, ChainResult] = field(default_factory=dict)


class FeatureTable:
    """What is known of every item. Index it with an item.

    An item that no pipeline got as far as loading has an empty record.
    """

    def __init__(self, resources: Resources, fingerprints: Fingerprints) -> None:
        self._resources, self._fingerprints = resources, fingerprints
        self._loaded: dict[Hashable, LoadedItem] = {}
        self._chains: dict[str, tuple[Chain, Cache]] = {}
        self._lasting: set[str] = set()  # the chains of beat times, which are small

    def __getitem__(self, item: Item) -> LoadedItem:
        return self._loaded.get(item.identity) or LoadedItem()

    def keys_of(self, spec: Spec, beats: int | None) -> list[str]:
        """Return the key of each of a spec's chains."""
        chains = chains_for(spec, beats)
        keys = [self._resources.key_of(chain) for chain in chains]
        for key, chain in zip(keys, chains, strict=True):
            self._chains[key] = chain, self._resources.cache_for(chain)
            if chain[-1].stage is BeatTimes:
                self._lasting.add(key)
        return keys

    def fill(self, views: Iterable[tuple["PipelineFeatures", Iterable[Item]]]) -> None:
        """Extract what each pipeline needs of its items, and forget the others but beat times."""
        wanted: dict[Hashable, tuple[Item, dict[str, None]]] = {}
        for view, items in views:
            for item in items:
                wanted.setdefault(item.identity, (item, {}))[1].update(view.keys(item))
        for identity, loaded in self._loaded.items():
            needed = wanted[identity][1] if identity in wanted else {}
            kept = (key for key in loaded.chains if key in needed or key in self._lasting)
            loaded.chains = {key: loaded.chains[key] for key in kept}
        missing = []
        for identity, (item, keys) in wanted.items():
            known = self._loaded[identity].chains if identity in self._loaded else {}
            if lacking := [key for key in keys if key not in known]:
                missing.append((item, lacking))
        if missing:
            self._extract(sorted(missing, key=lambda pair: _place(pair[0])))

    def _extract(self, missing: Sequence[tuple[Item, list[str]]]) -> None:
        chains = {key: self._chains[key] for _, keys in missing for key in keys}
        batches = self._resources.batches(missing)
        tasks = (partial(_extract_batch, batch) for batch in batches)
        self._resources.progress("Features", 0, len(batches))
        results = self._resources.workers.sharing(partial(as_given, chains), tasks)
        for done, (index, found) in enumerate(results, 1):
            for (item, _), loaded in zip(batches[index], found, strict=True):
                self._loaded.setdefault(item.identity, loaded).chains.update(loaded.chains)
                self._fingerprints.note(item.entry, loaded.whole)
            self._resources.progress("Features", done, len(batches))


def _place(item: Item) -> tuple[str, str, tuple[int, int]]:
    """Order items so that those of one entry follow each other, and the entry is loaded once."""
    return item.entry.key, str(item.entry.lead), item.part


class PipelineFeatures:
    """One pipeline's part of the table."""

    def __init__(self, table: FeatureTable, spec: Spec) -> None:
        self._table, self._spec = table, spec
        self._keys: dict[int | None, list[str]] = {}

    def _keys_for(self, item: Item) -> list[str]:
        if item.beats not in self._keys:
            self._keys[item.beats] = self._table.keys_of(self._spec, item.beats)
        return self._keys[item.beats]

    def keys(self, item: Item) -> dict[str, None]:
        """Return the keys of the chains that run on an item, in order and each once."""
        return dict.fromkeys(self._keys_for(item))

    def _results(self, item: Item) -> list[ChainResult]:
        chains = self._table[item].chains
        return [chains[key] for key in self._keys_for(item) if key in chains]

    def why_unusable(self, item: Item) -> str:
        """Return why this pipeline cannot acquire an item, or "" if it can."""
        loaded = self._table[item]
        try:
            require_leads(self._spec, loaded.n_leads)
        except UnusableSignal as error:
            return loaded.unreadable or str(error)
        return next((own.unusable for own in self._results(item) if own.unusable), "")

    def crash(self, item: Item) -> str:
        """Return the error that a stage raised on an item, or "" if none did."""
        return next((own.crashed for own in self._results(item) if own.crashed), "")

    def warnings(self, items: Iterable[Item]) -> Iterator[tuple[str, str]]:
        """Yield the key of each recording that a stage warned of, and the warning."""
        for item in items:
            yield from ((item.entry.key, t) for own in self._results(item) for t in own.warnings)

    def template(self, item: Item) -> Template | None:
        """Return an item's features, or None if it was not acquired."""
        if self.why_unusable(item):
            return None
        return tuple(own.features for own in self._results(item) if own.features is not None)

    def seconds(self, item: Item) -> float:
        """Return the time that an item's features took."""
        return sum(own.seconds for own in {id(own): own for own in self._results(item)}.values())


class _Loader:
    """Loads entries. Those in a row that take their leads from one function call it only once."""

    def __init__(self) -> None:
        self._function: object = None
        self._recording: Recording

    def load(self, entry: Entry) -> Recording:
        if not callable(entry.origin):
            return entry.load()
        if entry.origin is not self._function:
            self._recording = entry.origin()
            self._function = entry.origin
        return replace(entry, origin=lambda: self._recording).load()


def _extract_batch(
    wanted: Sequence[tuple[Item, list[str]]], chains: Mapping[str, tuple[Chain, Cache]]
) -> list[LoadedItem]:
    """Load items and run chains on them. This runs on a worker."""
    results = []
    runners: dict[str, Runner] = {}
    loader = _Loader()
    for _, group in groupby(wanted, lambda pair: id(pair[0].entry)):
        parts = list(group)
        try:
            whole = loader.load(parts[0][0].entry)
        except Exception as error:
            results += [LoadedItem(unreadable=describe(error)) for _ in parts]
            continue
        of_whole = Fingerprint.of(whole)
        for item, keys in parts:
            recording = item.cut(whole)
            fingerprint = of_whole if item.is_whole else Fingerprint.of(recording)
            loaded = LoadedItem("", fingerprint, of_whole, len(recording.leads), recording.seconds)
            extraction = Extraction(recording)
            for key in keys:
                chain, cache = chains[key]
                try:
                    if (stored := cache.get(digest(key, fingerprint.digest))) is None:
                        runners[key] = runners.get(key) or Runner(chain)
                        stored = _run_chain(extraction, runners[key])
                        cache.put(digest(key, fingerprint.digest), stored)
                    loaded.chains[key] = _restored(stored)
                except (Exception, SystemExit) as error:
                    loaded.chains[key] = ChainResult(crashed=f"{describe(error)}, on {item.key}")
            results.append(loaded)
    return results


Cached = tuple[Array, Array, float, list[str]] | str
"""A chain's result as the cache holds it: values, spans, seconds and warnings, or a refusal."""


def _run_chain(extraction: Extraction, runner: Runner) -> Cached:
    try:
        features, seconds = extraction.run(runner)
    except UnusableSignal as error:
        return str(error) or "a stage found the signal unusable"
    return features.values, features.spans_s, seconds, extraction.warnings(runner)


def _restored(stored: Cached) -> ChainResult:
    if isinstance(stored, str):
        return ChainResult(unusable=stored)
    values, spans_s, seconds, warnings = stored
    return ChainResult(Features(values, spans_s), seconds, warnings=warnings)
