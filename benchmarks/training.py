"""How training grows with the data, and what the embedding gains from more repeat visitors."""

import logging
import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import ecgbio
from benchmarks.measuring import run, table
from ecgbio._data.data_sets import open_data
from ecgbio._pipeline.training_set import examples_of, labels_of
from ecgbio_plugins.embedding.training.augment import another_day
from ecgbio_plugins.embedding.training.batches import network_inputs, outputs_of
from ecgbio_plugins.embedding.training.members import train_ensemble
from ecgbio_plugins.embedding.training.pairs import Pairs
from ecgbio_plugins.embedding.training.views import Group, grouped
from ecgbio_plugins.embedding.training.visits import real_changes, with_several_visits
from ecgbio_plugins.embedding.training.whitening import fit_head
from ecgbio_plugins.signal.gate import Quality

SHARES, SEEDS, STEPS = (0.125, 0.25, 0.5, 1), 3, 150
TESTED = ("mimic-iv-ecg", "ecgid")
FIGURE = Path(__file__).parents[1] / "docs" / "repeat-visitors.png"


def gated(entry):
    return Quality().process(entry.load())


def prepared(names, folder):
    examples = examples_of([open_data(name) for name in names])
    loaders = [partial(gated, example.entry) for example in examples]
    training = ecgbio.TrainingRecordings(loaders, labels_of(examples))
    return training, grouped(training, Path(tempfile.mkdtemp(dir=folder)))


def outputs(ensemble, group):
    views = group.views
    return outputs_of(ensemble, network_inputs(views.whole[:, 0], views.whole_rr_s[:]))


def with_fewer_visitors(group, share, rng):
    """Leave the other repeat visitors only their first visit, so that the people stay the same."""
    labels = group.labels
    returning = rng.permutation(np.unique(labels.people[with_several_visits(labels)]))
    first_visits = labels.visits[np.unique(labels.people, return_index=True)[1]]
    kept = np.isin(labels.people, returning[: round(share * len(returning))])
    kept |= np.isin(labels.visits, first_visits)
    views = {name: array[kept] for name, array in vars(group.views).items()}
    return Group(replace(group.views, **views), labels[kept])


def trained(training, groups, seed, folder):
    """Follow the recipe, in which the last set (the one-lead group) lends only its changes."""
    rng, everybody = np.random.default_rng(seed), np.ones(len(training), bool)
    pairs, real = Pairs(groups[1:], everybody, 192), real_changes(groups, everybody, rng)
    ensemble = train_ensemble(
        lambda change: another_day(*pairs.draw(rng), real, change, rng),
        rng,
        STEPS,
        seed,
        training,
        Path(tempfile.mkdtemp(dir=folder)),
    )
    labels = training.labels[np.concatenate([group.labels.recordings for group in groups])]
    return ensemble, fit_head(np.vstack([outputs(ensemble, g) for g in groups]), labels, 0.3)


def equal_error_rate(ensemble, head, group):
    """Compare all pairs of recordings on lead I. Genuine pairs are of two days."""
    shapes, labels = head.shapes(outputs(ensemble, group)), group.labels
    scores, same = shapes @ shapes.T, labels.people[:, None] == labels.people
    apart = labels.visits[:, None] != labels.visits
    return 100 * ecgbio.equal_error_rate(scores[same & apart], scores[~same])


def curve_rows(folder):
    training, groups = prepared(["ptbxl:part=train", "heartprint:part=train,sittings=true"], folder)
    tests = [prepared([name], folder)[1][-1] for name in TESTED]
    found = np.zeros((len(SHARES), SEEDS, len(TESTED)))
    for place, seed in np.ndindex(found.shape[:2]):
        rng = np.random.default_rng(seed)
        fewer = [with_fewer_visitors(group, SHARES[place], rng) for group in groups]
        model = trained(training, fewer, seed, folder)
        found[place, seed] = [equal_error_rate(*model, group) for group in tests]
    figure = Figure((8, 3), layout="constrained")
    for axes, name, own in zip(figure.subplots(1, 2), TESTED, found.T, strict=True):
        axes.plot(SHARES, own.T, ".", color="grey")
        axes.plot(SHARES, own.mean(axis=0))
        axes.set(title=name, xscale="log", ylabel="EER across days, %", ylim=(0, 1.2 * own.max()))
        axes.set_xticks(SHARES, ["1/8", "1/4", "1/2", "all"], minor=False)
        axes.set(xlabel="Share of the repeat visitors")
        axes.minorticks_off()
    figure.savefig(FIGURE, dpi=90)
    for share, own in zip(SHARES, found, strict=True):
        yield [share, *(f"{of.mean():.1f} ± {of.std(ddof=1):.1f}" for of in own.T)]


def size_rows(folder):
    """Train with few steps, whose number does not change the memory."""
    spec = Path(folder) / "short.yaml"
    spec.write_text("extract: {new-embedding: {steps: 20}}\nclassify: cosine-size\n")
    for size in (1200, 16_000, 100_000):
        data = f"simulated:people={size // 2},days=2,records=1,seconds=10,leads=12"
        out = f"{folder}/{size}"
        done = run(sys.executable, "-m", "ecgbio", "train", spec, "--data", data, "--out", out)
        yield [size, f"{done.seconds:.0f}", f"{done.peak_mb:.0f}"]


def main():
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        table(
            ["Share of repeat visitors", *(f"EER %, {name}" for name in TESTED)], curve_rows(folder)
        )
        table(["Twelve-lead recordings", "Seconds", "Peak MB"], size_rows(folder))
