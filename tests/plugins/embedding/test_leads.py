import numpy as np
import pytest

import ecgbio
from ecgbio import EcgbioError, Gallery, Pipeline, Recording, UnusableSignal
from ecgbio_plugins.embedding.leads import EmbeddingLeads
from ecgbio_plugins.embedding.limb_leads import limb_leads
from ecgbio_plugins.embedding.model import shipped_file


def named(recording, **leads):
    return Recording(np.array(list(leads.values())), recording.fs, tuple(leads), recording.unit)


def noise_like(x):
    return np.random.default_rng(0).normal(size=len(x))


@pytest.fixture
def enrolled(simulate):
    return Pipeline("embedding-leads").fit([simulate(p, leads=2) for p in range(3)], "abc")


def test_any_two_limb_leads_give_the_others_as_the_electrodes_do():
    right, left, foot = np.random.default_rng(0).normal(size=(3, 5))
    leads = {
        "I": left - right,
        "II": foot - right,
        "III": foot - left,
        "aVR": right - (left + foot) / 2,
        "aVL": left - (right + foot) / 2,
        "aVF": foot - (right + left) / 2,
    }
    for pair in [("I", "II"), ("III", "aVR"), ("aVF", "aVL")]:
        computed = limb_leads({name: leads[name] for name in pair})
        assert computed.keys() == leads.keys()
        for name, expected in leads.items():
            np.testing.assert_allclose(computed[name], expected, atol=1e-12)


def test_lead_i_alone_scores_as_the_default_does(enrolled, simulate):
    default = Pipeline().fit([simulate(p, leads=2) for p in range(3)], "abc")
    probe = simulate(1, 1)
    np.testing.assert_allclose(enrolled.score(probe).total, default.score(probe).total, atol=1e-5)


def test_leads_are_matched_by_name_in_any_order_and_spelling(enrolled, simulate):
    probe = simulate(1, 1, leads=2)
    one, two = probe.signals
    expected = enrolled.score(probe).total
    assert expected.argmax() == 1
    for leads in [
        {"MLII": two, "Lead I": one},
        {"resp": noise_like(one), "i": one, "ii": two},
        {"aVF": two - one / 2, "aVR": -(one + two) / 2},
    ]:
        np.testing.assert_allclose(enrolled.score(named(probe, **leads)).total, expected, atol=1e-4)


@pytest.mark.parametrize("spoil", [noise_like, np.zeros_like, lambda x: x * np.nan])
def test_a_bad_lead_is_left_out_even_if_it_is_the_first(enrolled, simulate, spoil):
    probe = simulate(1, 1, leads=2)
    one, two = probe.signals
    scores = enrolled.score(named(probe, I=spoil(one), II=two)).total
    np.testing.assert_array_equal(scores, enrolled.score(named(probe, II=two)).total)
    with pytest.raises(UnusableSignal, match="no other lead is usable"):
        enrolled.score(named(probe, I=spoil(one), II=spoil(two)))


def test_sharing_no_lead_is_explained(enrolled, simulate, caplog):
    chest = named(simulate(), V5=simulate().signal)
    with pytest.raises(UnusableSignal, match="the probe has V5, and the enrolment has I, II, III"):
        enrolled.score(chest)
    mixed = Pipeline("embedding-leads").fit([simulate(), chest], "ab")
    np.testing.assert_allclose(mixed.score(chest).total, [-1, 1], atol=1e-3)
    assert "1 of the enrolled people share no lead" in caplog.text


def test_a_gallery_of_one_needs_no_background(tmp_path, simulate):
    gallery = Gallery(tmp_path / "g.db", "embedding-leads")
    gallery.enroll("a", simulate(0, leads=2))
    for personal in (False, True):
        genuine, impostor = simulate(0, 0, 10, leads=2), simulate(2, leads=2)
        assert gallery.verify("a", genuine, personal=personal).status == "accepted"
        assert gallery.verify("a", impostor, personal=personal).status == "rejected"


def test_weights_of_one_lead_are_refused():
    with pytest.raises(EcgbioError, match="knows only one lead"):
        EmbeddingLeads(shipped_file(1))


@pytest.mark.slow
def test_two_leads_keep_the_false_match_rate_after_exercise(usst):
    entries = ecgbio.entries(usst / "manifest.csv")
    rest, exercise = (
        [entry for entry in entries if entry.attributes["condition"] == condition]
        for condition in ("rest", "exercise")
    )
    pipeline = Pipeline("embedding-leads")
    pipeline.fit([entry.load() for entry in rest], [entry.subject for entry in rest])
    scores = np.array([pipeline.score(entry.load()).total for entry in exercise])
    genuine = np.array([[entry.subject] for entry in exercise]) == np.array(pipeline.subjects_)
    assert (scores.argmax(axis=1) == genuine.argmax(axis=1)).mean() >= 0.9
    assert (scores[~genuine] >= EmbeddingLeads().calibration.thresholds[0.01]).mean() <= 0.015
