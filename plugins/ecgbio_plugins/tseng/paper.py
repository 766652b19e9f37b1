"""The paper's comparison of classifiers and of other methods, and a test of the genetic search."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

import ecgbio
from ecgbio import Array, Finding, Paper, Pipeline, Plot
from ecgbio_plugins import experiments
from ecgbio_plugins.experiments import Excerpt, Sample
from ecgbio_plugins.tseng.classifiers import BEST_COST_COLUMN, CONNECTIONS_COLUMN, GaBpnn

_PIPELINES = (
    "shape-nn",
    "pattern-nn",
    "shape-gabpnn",
    "pattern-gabpnn",
    "hierarchical-nn-gabpnn",
    "hierarchical-gabpnn",
    "rbp",
    "ac-dct",
)
# No other figure of the paper is available as a number to compare with. The paper quotes those
# of RBP and AC/DCT from their authors, and does not say which data RBP's comes from.
_RBP_RATE = 0.95791
_SUBJECT_RATES = {
    "PTB": {"hierarchical-gabpnn": 0.976, "rbp": _RBP_RATE},
    "NSRDB": {"hierarchical-gabpnn": 1.0, "rbp": _RBP_RATE},
}
_ROW_RATES = {"PTB": {"ac-dct": 0.9447}, "NSRDB": {"ac-dct": 0.978}}

_PTB_PEOPLE = 38
_RBP_WINDOWS_S = (10, 30, 100)
_SEEDS = 5
_SEARCHES = ("genetic", "random")


class Tseng(Paper):
    """Tseng, Lee and Chen: shape and patterns by nearest neighbour and by GA-BPNN."""

    def findings(self, seed: int) -> Iterator[Finding | Plot]:
        yield from _methods(seed)
        yield from _rbp_by_window()
        yield from _searches(seed)


def _methods(seed: int) -> Iterator[Finding]:
    """Reproduce figures 5 and 6: every method on both data sets."""
    people = list(experiments.by_subject("ptb").values())
    chosen = np.random.default_rng(seed).permutation(len(people))[:_PTB_PEOPLE]
    ptb = [people[index][0] for index in chosen]
    nsrdb = ecgbio.entries("nsrdb-1min")

    data = f"PTB subset, lead I, halves of one record of {len(ptb)} people"
    yield from _methods_on("PTB", data, ptb, seed)
    data = "NSRDB subset, halves of the first minute of 18 people"
    yield from _methods_on("NSRDB", data, nsrdb, seed)


def _methods_on(
    data_set: str, data: str, entries: Sequence[ecgbio.Entry], seed: int
) -> Iterator[Finding]:
    """Run every method on the halves of some recordings of a data set, which `data` describes."""
    subject_rates, row_rates = _SUBJECT_RATES[data_set], _ROW_RATES[data_set]
    gallery, probes = experiments.halves(entries)
    for name in _PIPELINES:
        outcome = experiments.run(Pipeline(name, seed=seed), gallery, probes)
        yield Finding(name, data, "subjects", outcome.recordings.rank1, subject_rates.get(name))
        yield Finding(name, data, "rows", outcome.rows.rank1, row_rates.get(name))


def _rbp_by_window() -> Iterator[Finding]:
    """Show why RBP misses its published rate: a short window has too few words to rank."""
    gallery, probes = experiments.halves(ecgbio.entries("nsrdb-15min"))
    data = f"NSRDB subset, halves of 15-minute excerpts of {len(gallery)} people"
    for seconds in _RBP_WINDOWS_S:
        spec = experiments.with_parameters("rbp", "extract", window_s=seconds, step_s=seconds)
        rate = experiments.run(Pipeline(spec), gallery, probes).rows.rank1
        yield Finding(f"rbp, {seconds} s windows", data, "rows", rate, _RBP_RATE)


def _searches(seed: int) -> Iterator[Finding | Plot]:
    """Compare the searches on different records, as halves of one are too easy."""
    first_entries, later_entries = [], []
    for first, *later in experiments.by_subject("ecgid").values():
        first_entries.append(first)
        later_entries += later
    pipeline = Pipeline("shape-gabpnn")
    gallery = experiments.extracted(pipeline, map(Excerpt.of, first_entries))
    probes = experiments.extracted(pipeline, map(Excerpt.of, later_entries))

    data = f"ECG-ID (not in the paper), first record against later, equal budgets, {_SEEDS} seeds"
    seeds = range(seed, seed + _SEEDS)
    histories = {}
    for search in _SEARCHES:
        parameters = pipeline.spec["classify"]["gabpnn"] | {"search": search}
        networks = [GaBpnn(**parameters | {"seed": network_seed}) for network_seed in seeds]
        rates = [_rank1(network, gallery, probes) for network in networks]
        histories[search] = np.array([network.history_ for network in networks])
        name = f"shape-gabpnn, {search} search"
        yield experiments.repeated(name, data, "recordings", rates)
        last_generation = histories[search][:, -1]
        sizes = last_generation[:, CONNECTIONS_COLUMN] / 1000
        yield experiments.repeated(name, data, "connections", sizes, unit="thousands")
    yield _plot_generations(histories)


def _rank1(network: GaBpnn, gallery: Sequence[Sample], probes: Sequence[Sample]) -> float:
    """Fit and test a network without a pipeline, which would hide the network's history."""
    experiments.require_apart(gallery, probes)
    values, owners = experiments.stacked(gallery)
    subjects, labels = np.unique(owners, return_inverse=True)
    network.fit(values, labels)
    unusable = np.full(len(subjects), np.nan)
    totals = [
        network.score(probe.features.values).mean(axis=0) if probe.template else unusable
        for probe in probes
    ]
    probe_owners = [probe.subject for probe in probes]
    return ecgbio.evaluate_scores(totals, subjects.tolist(), probe_owners).rank1


def _plot_generations(histories: Mapping[str, Array]) -> Plot:
    """Draw each search's histories, shape (n_seeds, n_generations, 3), as a mean and a range."""
    figure = experiments.figure(9, 3.6, "GA-BPNN's best candidate by generation, on ECG-ID")
    panels = {BEST_COST_COLUMN: "Cost: held-out error and size", CONNECTIONS_COLUMN: "Connections"}
    for axes, (column, label) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        for search, history in histories.items():
            runs = history[:, :, column]
            generations = np.arange(1, runs.shape[1] + 1)
            axes.plot(generations, runs.mean(axis=0), marker=".", label=f"{search} search")
            axes.fill_between(generations, runs.min(axis=0), runs.max(axis=0), alpha=0.2)
        axes.set(xlabel="Generation", ylabel=label, ylim=(0, None))
    figure.axes[0].legend(title=f"Mean and range of {_SEEDS} seeds", loc="lower left")
    return Plot("generations", figure)
