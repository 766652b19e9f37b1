import random
from copy import deepcopy

import numpy as np
import pytest
import torch

import ecgbio
from ecgbio_plugins.tseng.classifiers import GaBpnn
from ecgbio_plugins.tseng.evolution import Search
from ecgbio_plugins.tseng.genomes import Breeder, Genome
from ecgbio_plugins.tseng.networks import Networks

RNG = np.random.default_rng(0)
LABELS = np.repeat(np.arange(6), 16)
# Only 6 of the 30 features tell people apart.
CENTRES = np.hstack([4 * np.eye(6), np.zeros((6, 24))])
ENROLLED, PROBES = (CENTRES[LABELS] + 0.5 * RNG.normal(size=(96, 30)) for _ in range(2))
EVOLVING = {
    "max_hidden": 16,
    "max_layers": 2,
    "connections": "evolved",
    "size_cost": 0.5,
    "inherit": True,
    "population": 8,
    "generations": 25,
    "trial_steps": 8,
    "steps": 100,
    "mutation": 0.8,
}


def fitted(**parameters):
    network = GaBpnn(**EVOLVING | parameters)
    network.fit(ENROLLED, LABELS)
    return network


def size(network):
    return sum(np.count_nonzero(weights) for weights in network.layers_[::2])


def breeder(seed=0):
    rng = np.random.default_rng(seed)
    return Breeder([5, 6, 6, 3], evolves_connections=True, keeps_trained_weights=False, rng=rng)


def test_evolution_finds_a_much_smaller_network_that_is_as_good():
    evolved = fitted()
    assert np.mean(evolved.score(PROBES).argmax(axis=1) == LABELS) >= 0.98
    assert size(evolved) == evolved.history_[-1, 2]
    for control in [fitted(search="random"), fitted(crossover=0, mutation=0)]:
        assert size(evolved) < size(control) / 2
        assert evolved.history_[-1, 0] < control.history_[-1, 0]


@pytest.mark.parametrize(("crossover", "mutation"), [(1, 0), (0, 1)])
def test_each_operator_improves_on_selection_alone(crossover, mutation):
    def best_costs(crossover, mutation):
        parameters = {"inherit": False, "size_cost": 0, "generations": 10, "steps": 1}
        return fitted(crossover=crossover, mutation=mutation, **parameters).history_[:, 0]

    first, *_, last = best_costs(0, 0)
    assert last == pytest.approx(first)
    assert best_costs(crossover, mutation)[-1] < 0.95 * first


def test_mutation_reaches_layers_units_and_connections():
    maker = breeder()
    genome = maker.random()
    seen = []
    for _ in range(60):
        maker.mutate(genome)
        seen.append((genome.depth, tuple(genome.units), genome.connected[0].tobytes()))
    depths, units, wirings = map(set, zip(*seen, strict=True))
    assert depths == {1, 2}
    assert min(len(units), len(wirings)) > 10


def test_crossover_moves_whole_units():
    maker = breeder(1)
    a, b = maker.random(), maker.random()
    child, other = deepcopy(a), deepcopy(b)
    maker.mate(child, other)
    from_b = (child.weights[0] == b.weights[0]).all(axis=0)
    assert 0 < from_b.sum() < 6
    assert (child.weights[-1] == np.where(from_b[:, None], b.weights[-1], a.weights[-1])).all()
    assert (child.connected[0] == np.where(from_b, b.connected[0], a.connected[0])).all()


def two_layers(value, units=(6, 6)):
    shapes = [(5, 6), (6, 6), (6, 3)]
    weights = [np.full(shape, value, np.float32) for shape in shapes]
    connected = [np.full(shape, bool(value)) for shape in shapes]
    return Genome(2, list(units), weights, [layer[0].copy() for layer in weights], connected)


def test_crossover_moves_the_outputs_of_a_first_layer_unit():
    a, b = two_layers(0), two_layers(1)
    breeder(1).mate(a, b)
    moved = a.biases[0] == 1
    assert 0 < moved.sum() < 6
    for ours, theirs in [(a.weights, b.weights), (a.connected, b.connected)]:
        assert ours[0][:, moved].all() and ours[1][moved].all()
        assert ours[1][:, moved].all() and ours[2][moved].all()
        assert not ours[1][~moved][:, ~moved].any()
        assert (ours[1] != theirs[1]).all()


def test_a_winner_whose_layers_differ_in_width_is_finished():
    search = Search(GaBpnn(steps=2), ENROLLED[:, :5], LABELS % 3)
    finished = search.finished(two_layers(1, units=(4, 2)))
    assert [layer.shape for layer in finished.weights] == [(5, 4), (4, 2), (2, 3)]


def test_a_batched_population_trains_as_plain_networks_do_alone():
    rows = torch.tensor(RNG.standard_normal((30, 5), np.float32))
    targets, batches = torch.eye(3).repeat(10, 1), RNG.integers(30, size=(20, 7))
    maker = breeder()
    genomes = [maker.random() for _ in range(5)]
    assert {genome.depth for genome in genomes} == {1, 2}
    starts = [deepcopy(genome.trimmed()) for genome in genomes]
    networks = Networks(genomes)
    networks.train(rows, targets, batches, 0.5, 0.9)
    networks.write_to(genomes)

    for start, genome in zip(starts, genomes, strict=True):
        weights = [torch.tensor(layer, requires_grad=True) for layer in start.weights]
        biases = [torch.tensor(layer, requires_grad=True) for layer in start.biases]
        optimizer = torch.optim.SGD(weights + biases, lr=0.5, momentum=0.9)
        for batch in batches:
            values = rows[batch]
            for layer, connected, bias in zip(weights, start.connected, biases, strict=True):
                values = torch.sigmoid(values @ (layer * torch.tensor(connected)) + bias) - 0.5
            optimizer.zero_grad()
            ((values + 0.5 - targets[batch]) ** 2).sum(dim=1).mean().backward()
            optimizer.step()
        trained = genome.trimmed()
        for ours, plain in zip(trained.weights + trained.biases, weights + biases, strict=True):
            assert ours == pytest.approx(plain.detach().numpy(), abs=1e-5)


def test_candidates_are_judged_on_each_persons_last_rows_only():
    search = Search(GaBpnn(), ENROLLED, LABELS)
    assert set(search.judged % 16) == {12, 13, 14, 15}
    assert not set(search.batches.ravel()) & set(search.judged)


def test_judged_rows_overlap_no_trained_row_if_the_enrolment_is_long_enough():
    search = Search(GaBpnn(), ENROLLED[:48], np.repeat([0, 1], [40, 8]))
    assert list(search.trained) == [*range(21), *range(40, 46)]
    assert list(search.judged) == [*range(30, 40), 46, 47]


def training_rows(visits):
    """Each person's visit with the lower number is the later one."""
    labels = ecgbio.Labels(LABELS, visits, visits, 0 * visits, 100.0 - visits)
    return ecgbio.TrainingRows(ENROLLED, labels)


def test_training_judges_on_later_days_and_enrolment_does_not_search_again(monkeypatch):
    searches, best_genome = [], Search.best_genome
    monkeypatch.setattr(Search, "best_genome", lambda s: searches.append(s) or best_genome(s))
    network = GaBpnn(**EVOLVING | {"generations": 3, "steps": 300})
    network.train(training_rows(np.arange(96) // 8))
    found = deepcopy(network.hidden_)
    network.fit(ENROLLED[:64], LABELS[:64])
    (search,) = searches
    assert set(search.judged % 16) == set(range(8))
    assert set(search.trained % 16) == set(range(8, 16))
    assert np.mean(network.score(PROBES[:64]).argmax(axis=1) == LABELS[:64]) >= 0.9
    assert ((network.layers_[0] != 0) <= found[0][2]).all()
    np.testing.assert_equal(network.hidden_, found)


def test_training_without_repeat_visits_warns_and_changes_nothing(caplog):
    network = GaBpnn(**EVOLVING | {"generations": 2})
    network.train(training_rows(LABELS))
    assert "fewer than two people have a second visit" in caplog.text
    network.fit(ENROLLED, LABELS)
    np.testing.assert_equal(network.layers_, fitted(generations=2).layers_)


def test_a_trained_network_is_saved_and_used_on_other_people(tmp_path):
    quick = {"gabpnn": EVOLVING | {"generations": 2}}
    spec = {"preprocess": ["qrs"], "extract": "shape", "classify": quick}
    ecgbio.train(spec, "simulated:people=4,days=2,records=1,cohort=1", out=tmp_path)
    assert ecgbio.compare(tmp_path, "simulated:people=3,days=2,records=1").rank1[0] > 0


def test_the_seed_alone_fixes_the_result():
    def scores(seed, global_seed):
        random.seed(global_seed)
        before = random.getstate()
        found = fitted(generations=3, steps=5, seed=seed).score(PROBES)
        assert random.getstate() == before
        return found

    assert np.array_equal(scores(0, 1), scores(0, 2))
    assert not np.array_equal(scores(0, 1), scores(1, 1))
