"""A data set's features as a data frame, for analyses outside ecgbio."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ecgbio._data.data_sets import Data, entries
from ecgbio._data.source import Entry
from ecgbio._harness.cluster import workers
from ecgbio._harness.planning.splits import Item
from ecgbio._harness.running.extracting import FeatureTable, PipelineFeatures
from ecgbio._harness.running.people import Fingerprints
from ecgbio._harness.running.resources import resources_for
from ecgbio._pipeline.enrolment import Template, check_widths
from ecgbio._pipeline.parser import SpecLike
from ecgbio._pipeline.pipeline import Pipeline, spec_of
from ecgbio._pipeline.spec import NodeSpec, Spec
from ecgbio._types.errors import EcgbioError, by_topic, listed, log

if TYPE_CHECKING:
    import pandas as pd


def extract_features(
    pipeline: SpecLike | Pipeline,
    data: Data,
    *,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
    cache: bool = True,
    fs: float | None = None,
    lead: str | None = None,
    unit: str | None = None,
) -> "pd.DataFrame":
    """Return the features of every recording of a data set.

    They are those of `Pipeline.extract`: what the extractors give, before any projection or fit.

    Args:
        pipeline: A `Pipeline`, or anything that `Pipeline` takes.
        data: As for `entries`.
        seed: The seed of every stage whose spec sets none.
        jobs: How many local workers; -1 for one a core.
        scheduler: The address of a Dask scheduler, to use its workers instead.
        cache: Whether to keep and reuse features on disk.
        fs: The sampling rate in Hz, for entries that state none of their own.
        lead: The lead to read, by name or by number from 1.
        unit: "V", "mV" or "uV", for entries that state none of their own.

    Returns:
        One row per beat, window or segment, with the columns "key", "subject", "date", the entry's
        attributes, "start_s", "end_s" and the features, named as in "beat_0". Further extractors
        are aligned to the rows of the first. `attrs["features"]` lists the features' columns, and
        `attrs["not_acquired"]` has the reason for each recording that gave no rows.

    Example:
        frame = ecgbio.extract_features("beat-pca", "simulated:people=2,days=1,records=1")
        mean_beats = frame.groupby("subject")[frame.attrs["features"]].mean()
    """
    spec = spec_of(pipeline, seed)
    replace(spec, root=_extractors_only(spec.root)).require_trained()
    items = [Item(entry) for entry in entries(data, fs=fs, lead=lead, unit=unit)]
    with workers(jobs, scheduler) as pool, resources_for(pool, cache=cache) as resources:
        table = FeatureTable(resources, Fingerprints(resources))
        view = PipelineFeatures(table, spec)
        table.fill([(view, items)])
    failures = {item.key: reason for item in items if (reason := view.why_unusable(item))}
    usable = [item for item in items if item.key not in failures]
    for item in usable:
        if crash := view.crash(item):
            raise EcgbioError(f"{spec.name} failed: {crash}")
    if not usable:
        raise EcgbioError(f"no recording gave features: {items[0].key}: {failures[items[0].key]}")
    for warning in by_topic(view.warnings(items)):
        log.warning("%s", warning)
    if failures:
        log.warning("%s gave no features; see attrs['not_acquired']", listed(failures))
    templates = [template for item in usable if (template := view.template(item))]
    frame = _frame(spec, usable, templates)
    frame.attrs["not_acquired"] = failures
    return frame


def _extractors_only(node: NodeSpec) -> NodeSpec:
    """Drop the stages after the extractors, which need not be trained for this."""
    branches = tuple(map(_extractors_only, node.branches))
    return NodeSpec(node.preprocess, node.extract, branches=branches)


def _frame(spec: Spec, items: Sequence[Item], templates: Sequence[Template]) -> "pd.DataFrame":
    """Return a frame with a row for each row that the first extractor gave."""
    import pandas as pd

    first_features = [template[0] for template in templates]
    by_recording = pd.DataFrame(_facts_of(item.entry) for item in items)
    n_rows = [len(features) for features in first_features]
    facts = by_recording.loc[by_recording.index.repeat(n_rows)].reset_index(drop=True)
    facts[["start_s", "end_s"]] = np.vstack([features.spans_s for features in first_features])
    parts = []
    for place, prefix in enumerate(_prefixes(spec)):
        check_widths({template[place].values.shape[1] for template in templates})
        values = np.vstack([template[place].aligned_to(template[0]) for template in templates])
        parts.append(pd.DataFrame(values).add_prefix(f"{prefix}_"))
    frame = pd.concat([facts, *parts], axis=1)
    frame.attrs["features"] = [column for part in parts for column in part.columns]
    return frame


def _facts_of(entry: Entry) -> dict[str, Any]:
    """Return an entry's columns. An attribute cannot replace its key, its subject or its date."""
    facts: dict[str, Any] = {"key": entry.key, "subject": entry.subject, "date": entry.date}
    for name, value in entry.attributes.items():
        facts.setdefault(name, value)
    return facts


def _prefixes(spec: Spec) -> list[str]:
    """Name each chain's columns after its extractor, with a number from its second use on."""
    prefixes = []
    uses: Counter[str] = Counter()
    for chain in spec.chains():
        name = chain[-1].name
        uses[name] += 1
        prefixes.append(name if uses[name] == 1 else f"{name}{uses[name]}")
    return prefixes
