"""Loading each recording once, and extracting the features that any pipeline needs of it."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby
from typing import NamedTuple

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
    """What one chain made of one item: features and their cost, or the reason for none.

    Attributes:
        features: The rows that its extractor gave.
        seconds: The time that they took.
        unusable: Why a stage refused the signal, if one did.
        crashed: The error that a stage raised, if one did.
        warnings: What the stages warned of.
    """

    features: Features | None = None
    seconds: float = 0.0
    unusable: str = ""
    crashed: str = ""
    warnings: Sequence[str] = ()


@dataclass(slots=True)
class LoadedItem:
    """What is known of one item after it was loaded.

    Attributes:
        unreadable: Why it could not be loaded, if it could not.
        fingerprint: The fingerprint of its signal, after any cut and noise.
        entry_fingerprint: The fingerprint of its whole recording.
        n_leads: How many leads it has.
        seconds: How long it is.
        chains: The result of each chain that ran on it, by the chain's key.
    """

    unreadable: str = ""
    fingerprint: Fingerprint = field(default_factory=Fingerprint)
    entry_fingerprint: Fingerprint = field(default_factory=Fingerprint)
    n_leads: int = 0
    seconds: float = 0.0
    chains: dict[str, ChainResult] = field(default_factory=dict)


class _Request(NamedTuple):
    """An item, and the keys of the chains that are wanted of it."""

    item: Item
    keys: list[str]


class FeatureTable:
    """What is known of every item. Index it with an item.

    An item that no pipeline got as far as loading has an empty record.
    """

    def __init__(self, resources: Resources, fingerprints: Fingerprints) -> None:
        self._resources, self._fingerprints = resources, fingerprints
        self._loaded: dict[Hashable, LoadedItem] = {}
        self._chains: dict[str, tuple[Chain, Cache]] = {}
        self._lasting_keys: set[str] = set()  # of the chains of beat times, which are small

    def __getitem__(self, item: Item) -> LoadedItem:
        return self._loaded.get(item.identity) or LoadedItem()

    def keys_of(self, spec: Spec, beats: int | None) -> list[str]:
        """Return the key of each of a spec's chains."""
        chains = chains_for(spec, beats)
        keys = [self._resources.key_of(chain) for chain in chains]
        for key, chain in zip(keys, chains, strict=True):
            self._chains[key] = chain, self._resources.cache_for(chain)
            if chain[-1].stage is BeatTimes:
                self._lasting_keys.add(key)
        return keys

    def fill(self, views: Iterable[tuple["PipelineFeatures", Iterable[Item]]]) -> None:
        """Extract what each pipeline needs of its items.

        All other features are forgotten, except for beat times.
        """
        requests = _requests_of(views)
        self._forget_all_but(requests)
        missing = []
        for request in requests.values():
            known = self[request.item].chains
            if lacking := [key for key in request.keys if key not in known]:
                missing.append(_Request(request.item, lacking))
        if missing:
            self._extract(sorted(missing, key=_loading_order))

    def _forget_all_but(self, requests: Mapping[Hashable, _Request]) -> None:
        for identity, loaded in self._loaded.items():
            wanted = requests[identity].keys if identity in requests else []
            kept = self._lasting_keys.union(wanted)
            loaded.chains = {key: result for key, result in loaded.chains.items() if key in kept}

    def _extract(self, requests: Sequence[_Request]) -> None:
        chains = {key: self._chains[key] for request in requests for key in request.keys}
        batches = self._resources.batches(requests)
        tasks = (partial(_extract_batch, batch) for batch in batches)
        self._resources.progress("Features", 0, len(batches))
        results = self._resources.workers.sharing(partial(as_given, chains), tasks)
        for n_done, (index, loaded_items) in enumerate(results, 1):
            for request, loaded in zip(batches[index], loaded_items, strict=True):
                known = self._loaded.setdefault(request.item.identity, loaded)
                known.chains.update(loaded.chains)
                self._fingerprints.note(request.item.entry, loaded.entry_fingerprint)
            self._resources.progress("Features", n_done, len(batches))


def _requests_of(
    views: Iterable[tuple["PipelineFeatures", Iterable[Item]]],
) -> dict[Hashable, _Request]:
    """Join what several pipelines want into one request for each item, by the item's identity."""
    requests: dict[Hashable, _Request] = {}
    for view, items in views:
        for item in items:
            request = requests.setdefault(item.identity, _Request(item, []))
            for key in view.keys(item):
                if key not in request.keys:
                    request.keys.append(key)
    return requests


def _loading_order(request: _Request) -> tuple[str, str, tuple[int, int]]:
    """Order items so that those of one entry follow each other, and the entry is loaded once."""
    item = request.item
    return item.entry.key, str(item.entry.lead), item.part


class PipelineFeatures:
    """One pipeline's part of the table."""

    def __init__(self, table: FeatureTable, spec: Spec) -> None:
        self._table, self._spec = table, spec
        self._keys_by_beats: dict[int | None, list[str]] = {}

    def keys(self, item: Item) -> list[str]:
        """Return the key of each chain that runs on an item. Equal chains have the same key."""
        if item.beats not in self._keys_by_beats:
            self._keys_by_beats[item.beats] = self._table.keys_of(self._spec, item.beats)
        return self._keys_by_beats[item.beats]

    def _results(self, item: Item) -> list[ChainResult]:
        chains = self._table[item].chains
        return [chains[key] for key in self.keys(item) if key in chains]

    def why_unusable(self, item: Item) -> str:
        """Return why this pipeline cannot acquire an item, or "" if it can."""
        loaded = self._table[item]
        try:
            require_leads(self._spec, loaded.n_leads)
        except UnusableSignal as error:
            return loaded.unreadable or str(error)
        return next((result.unusable for result in self._results(item) if result.unusable), "")

    def crash(self, item: Item) -> str:
        """Return the error that a stage raised on an item, or "" if none did."""
        return next((result.crashed for result in self._results(item) if result.crashed), "")

    def warnings(self, items: Iterable[Item]) -> Iterator[tuple[str, str]]:
        """Yield the key of each recording that a stage warned of, and the warning."""
        for item in items:
            for result in self._results(item):
                for warning in result.warnings:
                    yield item.entry.key, warning

    def template(self, item: Item) -> Template | None:
        """Return an item's features, or None if it was not acquired."""
        if self.why_unusable(item):
            return None
        results = self._results(item)
        return tuple(result.features for result in results if result.features is not None)

    def seconds(self, item: Item) -> float:
        """Return the time that an item's features took. A chain that is used twice counts once."""
        distinct = {id(result): result for result in self._results(item)}
        return sum(result.seconds for result in distinct.values())


class _Loader:
    """Loads entries. If several in a row take their leads from one function, it is called once."""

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
    requests: Sequence[_Request], chains: Mapping[str, tuple[Chain, Cache]]
) -> list[LoadedItem]:
    """Load items and run chains on them. This runs on a worker."""
    loaded_items = []
    loader = _Loader()
    runners = _CachedRunners(chains)
    for _, group in groupby(requests, key=lambda request: id(request.item.entry)):
        of_entry = list(group)
        try:
            whole = loader.load(of_entry[0].item.entry)
        except Exception as error:
            loaded_items += [LoadedItem(unreadable=describe(error)) for _ in of_entry]
            continue
        entry_fingerprint = Fingerprint.of(whole)
        for item, keys in of_entry:
            recording = item.cut(whole)
            loaded = LoadedItem(
                fingerprint=entry_fingerprint if item.is_whole else Fingerprint.of(recording),
                entry_fingerprint=entry_fingerprint,
                n_leads=len(recording.leads),
                seconds=recording.seconds,
            )
            extraction = Extraction(recording)
            for key in keys:
                try:
                    loaded.chains[key] = runners.result(key, extraction, loaded.fingerprint.digest)
                except (Exception, SystemExit) as error:
                    loaded.chains[key] = ChainResult(crashed=f"{describe(error)}, on {item.key}")
            loaded_items.append(loaded)
    return loaded_items


class _CachedRunners:
    """Runs chains whose results are not in the cache. Each chain is built when first needed."""

    def __init__(self, chains: Mapping[str, tuple[Chain, Cache]]) -> None:
        self._chains = chains
        self._runners: dict[str, Runner] = {}

    def result(self, chain_key: str, extraction: Extraction, signal_digest: str) -> ChainResult:
        """Return what a chain makes of the signal of an extraction."""
        chain, cache = self._chains[chain_key]
        cache_key = digest(chain_key, signal_digest)
        stored = cache.get(cache_key)
        if stored is None:
            if chain_key not in self._runners:
                self._runners[chain_key] = Runner(chain)
            stored = _run_chain(extraction, self._runners[chain_key])
            cache.put(cache_key, stored)
        return _restored(stored)


StoredResult = tuple[Array, Array, float, list[str]] | str
"""A chain's result as the cache holds it: values, spans, seconds and warnings, or a refusal."""


def _run_chain(extraction: Extraction, runner: Runner) -> StoredResult:
    try:
        features, seconds = extraction.run(runner)
    except UnusableSignal as error:
        return str(error) or "a stage found the signal unusable"
    return features.values, features.spans_s, seconds, extraction.warnings(runner)


def _restored(stored: StoredResult) -> ChainResult:
    if isinstance(stored, str):
        return ChainResult(unusable=stored)
    values, spans_s, seconds, warnings = stored
    return ChainResult(Features(values, spans_s), seconds, warnings=warnings)
