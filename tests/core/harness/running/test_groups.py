"""A manifest's `group` holds wherever people are kept apart."""

from dataclasses import replace

import pytest

import ecgbio
from ecgbio._data.data_sets import open_data
from ecgbio._harness.train import hold_out
from ecgbio._pipeline.training_set import examples_of
from tests.core.harness.running.spies import SPY, Windows, cohort, people_in


def in_pairs(entries):
    """Put the people 1 and 2 into one family, 3 and 4 into the next, and so on."""
    families = (f"family-{(int(entry.subject[1:]) + 1) // 2}" for entry in entries)
    return [replace(e, attributes={"group": f}) for e, f in zip(entries, families, strict=True)]


def families(people):
    return {(person + 1) // 2 for person in people}


def holds_whole_families(people):
    return len(people) == 2 * len(families(people))


@pytest.mark.parametrize("protocol", ["cross-day", "open-set"])
@pytest.mark.parametrize("seed", range(3))
def test_folds_tuning_and_open_set_never_divide_a_group(protocol, seed, events):
    options = {"sweep": {"spy.knob": [0, 1]}, "tune": True, "seed": seed, "cache": False}
    found = ecgbio.compare(SPY, in_pairs(cohort(range(1, 41))), protocol, folds=2, **options)
    assert found.error[0] is None
    sides = [people for kind, people in events if kind in ("train", "background")]
    assert len(sides) > 10
    assert all(map(holds_whole_families, sides))


def test_nobody_is_trained_on_while_their_group_is_tested(events):
    everybody = in_pairs(cohort(range(1, 13)))
    tested = [entry for entry in everybody if entry.subject in ("p1", "p3", "p5", "p7")]
    others = [entry for entry in everybody if entry not in tested]
    found = ecgbio.compare(SPY, tested, train=others, background=others[:3], cache=False)
    assert people_in(events, ["train"]) == {9, 10, 11, 12}
    warnings = " ".join(found.attrs["warnings"])
    assert "4 people (p2, p4, p6, p8) of entries left out of training" in warnings
    assert "the background holds 1 person (p2)" in warnings


def test_thresholds_are_set_on_whole_groups():
    examples = examples_of([open_data(in_pairs(cohort(range(1, 41))))])
    for seed in range(5):
        _, held = hold_out(examples, seed)
        people = {int(example.entry.subject[1:]) for example in held}
        assert len(people) == 8
        assert holds_whole_families(people)


def test_a_protocol_that_divides_a_group_is_warned_of():
    def first_three(entries, rng):
        return ecgbio.Split(entries[:9:3], entries[1::3])

    spec = {"gate": "none", "extract": Windows, "classify": "nearest"}
    warnings = ecgbio.compare(spec, in_pairs(cohort(range(1, 7))), first_three).attrs["warnings"]
    assert any("the protocol divides the group of p3 between" in text for text in warnings)
