import subprocess
import sys
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pytest
import torch
from torch import nn

import ecgbio
from ecgbio.testing import check_stage
from ecgbio_deep import Network, baselines

FS = 125


@dataclass(kw_only=True)
class Linear(Network):
    """One linear layer, which trains in a moment."""

    epochs: int = 3
    held_out: float = 0
    learning_rate: float = 0.02
    augmentation: float = 0

    def module(self, n_leads, n_samples):
        return nn.Sequential(nn.Flatten(), nn.LazyLinear(8))


def with_module(make, **parameters):
    class Custom(Linear):
        def module(self, n_leads, n_samples):
            return make()

    return Custom(**parameters)


@cache
def recording(person, visit, lead_of_person=0):
    """Eight beats of two leads. Four cosines belong to the person, and the rest to the day."""
    personal_sizes = np.random.default_rng(person).normal(size=4)
    sizes = np.random.default_rng([person, visit, 1]).normal(size=(2, 16))
    sizes[lead_of_person, :4] = personal_sizes
    beat = sizes @ np.cos(np.outer(np.arange(1, 17), np.linspace(0, np.pi, 80)))
    signals = np.tile(np.pad(beat, [(0, 0), (10, 10)]), 8)
    return ecgbio.Recording(signals, FS, peaks_s=(40 + 100 * np.arange(8)) / FS)


def training(n_people=60, n_visits=10, *, shuffled=False, lead_of_person=0, **options):
    places = np.arange(n_people * n_visits)
    order = np.random.default_rng(0).permutation(places) if shuffled else places
    recordings = [recording(*divmod(place, n_visits), lead_of_person) for place in order.tolist()]
    labels = ecgbio.Labels(places // n_visits, places, places, 0 * places, np.nan * places)
    loaders = [lambda loaded=loaded: loaded for loaded in recordings]
    return ecgbio.TrainingRecordings(loaders, labels, **options)


def trained(network, *arguments, **options):
    network.train(training(*arguments, **options))
    return network


def rank1_of_unseen(network, lead_of_person=0):
    enrolled, probes = (
        np.array(
            [
                network.extract(recording(p, visit, lead_of_person)).values[0]
                for p in range(1000, 1040)
            ]
        )
        for visit in (0, 1)
    )
    return np.mean((probes @ enrolled.T).argmax(axis=1) == np.arange(40))


@pytest.mark.parametrize("loss", ["angular", "softmax", "contrastive"])
def test_every_loss_learns_to_recognise_unseen_people(loss):
    network = trained(Linear(loss=loss))
    assert network.losses_[-1] < network.losses_[0]
    assert rank1_of_unseen(network) > 0.8


def test_what_training_gains_disappears_with_shuffled_labels():
    untrained = rank1_of_unseen(trained(Linear(epochs=1, learning_rate=1e-12)))
    assert untrained < 0.3
    assert rank1_of_unseen(trained(Linear(), shuffled=True)) < untrained + 0.1


def test_a_second_lead_is_used():
    assert rank1_of_unseen(trained(Linear(leads=2), lead_of_person=1), lead_of_person=1) > 0.8


def test_training_stops_early_and_keeps_the_best_epoch(monkeypatch):
    seen, results = [], iter([1, 3, 2, 2.5, 9])

    def judge(embeddings, held_out):
        seen.append((embeddings, held_out))
        return next(results)

    monkeypatch.setattr("ecgbio_deep.learning.separation", judge)
    network = trained(Linear(epochs=9, held_out=0.25, patience=2), 12)
    assert network.separations_ == [1, 3, 2, 2.5]
    embeddings, held_out = seen[1]
    first = recording(*divmod(int(held_out.recordings[0]), 10))
    np.testing.assert_allclose(network.extract(first).values, embeddings[:8], atol=1e-6)


def test_the_seed_alone_decides_the_weights_and_the_callers_random_numbers_stay():
    def weights(seed):
        before = torch.get_rng_state()
        network = with_module(
            lambda: nn.Sequential(nn.Flatten(), nn.Dropout(), nn.Linear(80, 4)), seed=seed, epochs=2
        )
        trained(network, 4).extract(recording(0, 0))
        assert torch.equal(torch.get_rng_state(), before)
        torch.rand(1)
        return network.weights_["2.weight"]

    np.testing.assert_array_equal(weights(1), weights(1))
    assert not np.allclose(weights(1), weights(2))


@pytest.mark.parametrize("rows", ["beats", "windows"])
@pytest.mark.parametrize(
    "kind", [baselines.Cnn, baselines.Resnet, baselines.CnnLstm, baselines.Transformer]
)
def test_each_baseline_trains_on_two_leads_and_embeds_each_row_on_its_own(kind, rows):
    network = trained(
        kind(rows=rows, leads=2, width=4, dimensions=6, epochs=2, batch_size=16), 3, 1
    )
    whole = recording(9, 0)
    features = network.extract(whole)
    assert features.values.shape == ({"beats": 8, "windows": 5}[rows], 6)
    np.testing.assert_allclose(np.linalg.norm(features.values, axis=1), 1, atol=1e-5)
    start = network.extract(whole.crop(0, 2).replace(peaks_s=whole.peaks_s[:1]))
    np.testing.assert_allclose(start.values, features.values[:1], atol=1e-4)


def test_a_saved_pipeline_gives_the_same_rows(tmp_path):
    spec = ecgbio.Pipeline("cnn").spec | {"extract": {"cnn": {"epochs": 1}}}
    pipeline = ecgbio.train(spec, "simulated:people=3,days=1,records=1", out=tmp_path / "model")
    probe = ecgbio.entries("simulated:people=1,cohort=1")[0].load()
    moved = ecgbio.Pipeline((tmp_path / "model").rename(tmp_path / "moved") / "spec.yaml")
    np.testing.assert_array_equal(moved.extract(probe)[0].values, pipeline.extract(probe)[0].values)


class Root(nn.Linear):
    def forward(self, x):
        return super().forward(x.flatten(1)).sqrt()


@pytest.mark.parametrize(
    ("make", "complaint"),
    [
        (lambda: Root(80, 8), "the loss became NaN or infinite at step 1 .* lower learning_rate"),
        (lambda: None, "must return a torch.nn.Module, not NoneType"),
        (lambda: nn.Linear(7, 3), r"cannot read a batch of shape .* \(2, 1, 80\)"),
        (lambda: nn.Conv1d(1, 3, 5), r"it gave \(2, 3, 76\); end it with nn.Flatten"),
        (lambda: nn.LSTM(80, 3), "it gave tuple"),
        (nn.Flatten, "has no weights to train"),
    ],
)
def test_a_faulty_module_is_explained(make, complaint):
    network = with_module(make)
    with pytest.raises(ecgbio.EcgbioError, match=complaint):
        trained(network, 3)
    assert not hasattr(network, "weights_")


def test_training_people_who_cannot_teach_are_refused():
    with pytest.raises(ecgbio.EcgbioError, match="at least 2 training people, and has 1"):
        trained(Linear(), 1)
    with pytest.raises(ecgbio.EcgbioError, match=r"has 0 .* 3 leads are needed"):
        trained(Linear(leads=3), 4)


@pytest.mark.parametrize("device", ["cuda:99", "abacus"])
def test_a_device_that_is_not_here_is_refused(device):
    with pytest.raises(ecgbio.EcgbioError, match=f"cannot use the device '{device}'"):
        trained(Linear(), 3, device=device)


def test_missing_or_unfitting_weights_are_explained():
    with pytest.raises(ecgbio.EcgbioError, match="has not been trained"):
        Linear().extract(recording(0, 0))
    network = trained(Linear(epochs=1), 3)
    longer = replace(network, after_s=0.44)
    longer.weights_ = network.weights_
    with pytest.raises(ecgbio.EcgbioError, match="weights do not fit"):
        longer.extract(recording(0, 0))


def test_reading_a_baselines_spec_does_not_import_torch():
    script = "import sys, ecgbio; ecgbio.Pipeline('resnet'); sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


EDITABLE = """
from dataclasses import dataclass
from torch import nn
from ecgbio_deep import Network

@dataclass(kw_only=True)
class Mine(Network):
    epochs: int = 1

    def module(self, n_leads, n_samples):
        return nn.Sequential(nn.Flatten(), nn.LazyLinear(16), nn.GELU(), nn.Linear(16, 8))
"""


def test_weights_do_not_survive_an_edit_to_the_network(tmp_path, monkeypatch):
    def define(source):
        cells = {"__name__": "__main__"}
        exec(source, cells)
        return ecgbio.register(cells["Mine"])

    ecgbio.train(define(EDITABLE), "simulated:people=6,days=2,records=1", out=tmp_path)
    define(EDITABLE + "# only a comment")
    assert ecgbio.Pipeline(tmp_path).name == tmp_path.name
    define(EDITABLE.replace("GELU", "Softplus"))
    with pytest.raises(ecgbio.EcgbioError, match="has changed since it was trained"):
        ecgbio.Pipeline(tmp_path)


@dataclass(kw_only=True)
class Unannotated(Linear):
    epochs = 1


class Undecorated(Linear):
    epochs: int = 1


@pytest.mark.parametrize("network", [Unannotated, Undecorated])
def test_a_default_that_the_constructor_misses_is_used_or_pointed_out(network, caplog):
    def epochs(given):
        [parameters] = ecgbio.Pipeline(given).spec["extract"].values()
        return parameters["epochs"]

    assert (epochs(network), epochs(network(epochs=2)), caplog.text) == (1, 2, "")
    assert epochs(network()) == 3
    assert "has epochs=3, and not the 1 of its class" in caplog.text
    with pytest.raises(AssertionError, match=r"ignores `epochs = 1`.*annotate it"):
        check_stage(network)


def test_a_forgotten_eval_is_named():
    class Dropping(ecgbio.Extractor):
        def extract(self, recording):
            beats = recording.beats(0.2, 0.4, fs=100)
            return beats.with_values(nn.Dropout()(torch.tensor(beats.values)).numpy())

    with pytest.raises(AssertionError, match=r"To mend it: call `.eval\(\)`"):
        check_stage(Dropping)
