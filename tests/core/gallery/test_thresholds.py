import numpy as np
import pytest

import ecgbio
from ecgbio import Features, Gallery
from ecgbio_plugins.embedding.cosine_size import with_size
from tests.core.gallery.directions import at, pointing


def people(rng, count, likeness):
    """Return templates whose cosines with each other are about `likeness`."""
    rows = np.zeros((count, 62))
    rows[:, 1:21] = rng.normal(size=(count, 20))
    rows *= np.sqrt(1 - likeness) / np.linalg.norm(rows, axis=1, keepdims=True)
    rows[:, 0] = np.sqrt(likeness)
    return [(Features(row[None], [[0, 10]]),) for row in with_size(rows, None)]


def gallery_of(path, templates):
    gallery = Gallery(path)
    gallery.enroll_many((f"p{number}", template) for number, template in enumerate(templates))
    return gallery


@pytest.mark.parametrize("likeness", [0.76, 0.86])
@pytest.mark.parametrize(("size", "n_galleries"), [(40, 24), (60, 16), (100, 8)])
def test_identify_keeps_its_rate_in_groups_less_and_more_alike_than_usual(
    likeness, size, n_galleries, tmp_path
):
    rng, matched = np.random.default_rng(0), []
    for number in range(n_galleries):
        gallery = gallery_of(tmp_path / f"{number}.db", people(rng, size, likeness))
        decisions = [gallery.identify(probe) for probe in people(rng, 200, likeness)]
        assert decisions[0].warning is None
        matched += [decision.accepted for decision in decisions]
    assert 0.02 < np.mean(matched) < 0.07


def test_one_person_under_many_names_does_not_lock_everybody_out(tmp_path):
    templates = people(np.random.default_rng(0), 50, 0.8)
    gallery = gallery_of(tmp_path / "g.db", templates + templates[:5])
    assert gallery.identify(templates[9]).threshold < 0.97


def test_one_background_person_does_not_replace_the_shipped_thresholds(ecgid, tmp_path, caplog):
    listed = ecgbio.entries("ecgid")
    firsts = {e.subject: e for e in reversed(listed) if e.subject != "Person_41"}
    gallery = Gallery(tmp_path / "g.db")
    gallery.enroll_many((name, entry.load()) for name, entry in firsts.items())
    probe = gallery.pipeline.extract(listed[1].load())
    shipped = gallery.verify("Person_02", probe).threshold
    theirs = [(e.subject, e.load()) for e in listed if e.subject == "Person_41"]
    gallery.enroll_many(theirs, background=True)
    assert gallery.verify("Person_02", probe).threshold == shipped
    assert "takes 20 people, where it has 1" in caplog.text


@pytest.mark.parametrize(("n_people", "is_used"), [(19, False), (20, True)])
def test_a_background_counts_by_its_people_and_not_its_recordings(n_people, is_used, tmp_path):
    rng = np.random.default_rng(0)
    gallery = gallery_of(tmp_path / "g.db", people(rng, 30, 0.3))
    others = enumerate(people(rng, 10 * n_people, 0.3))
    gallery.enroll_many(
        ((f"other {n % n_people}", template) for n, template in others), background=True
    )
    decision = gallery.verify("p0", people(rng, 1, 0.3)[0])
    assert (decision.threshold < 0.8, decision.warning) == (is_used, None)


def test_a_rate_below_those_that_were_measured_is_warned_of(cli, as_file, simulate):
    cli("enroll", "g.db", "me", as_file(simulate(), "me.csv"))
    file = as_file(simulate(0, 1), "later.csv")
    for command in ("verify", "monitor"):
        measured, rarer = (
            cli(command, "g.db", "me", file, "--fmr", rate, "--json") for rate in (0.001, 1e-9)
        )
        assert (measured.err, "warning" in measured.json[0]) == ("", False)
        assert "1e-09 is not assured" in rarer.json[-1]["warning"]
        assert "only down to 0.001" in rarer.err


def test_a_trained_pipeline_vouches_only_for_what_its_held_out_people_measure(tmp_path, simulate):
    trained = ecgbio.train("beat-wccn", "simulated:people=100,days=2,records=1,seconds=8,cohort=1")
    gallery = Gallery(tmp_path / "g.db", trained)
    gallery.enroll("me", simulate())
    assert gallery.verify("me", simulate(0, 1), fmr=0.01).warning is None
    assert "only down to 0.0099" in gallery.verify("me", simulate(), fmr=0.002).warning


def test_a_few_people_with_many_recordings_give_a_threshold_with_a_warning(tmp_path):
    gallery = Gallery(tmp_path / "g.db", {"extract": "embedding", "classify": "cosine"})
    templates = people(np.random.default_rng(0), 80, 0.5)
    gallery.enroll_many((f"p{number % 4}", template) for number, template in enumerate(templates))
    warning = gallery.verify("p0", templates[0]).warning
    assert "the enrolled people measure rates only down to 0.2. Add 25 or more other" in warning


@pytest.mark.parametrize("shared", [0, 2.5])
def test_forty_people_set_a_threshold_that_fits_their_group(tmp_path, shared):
    rng = np.random.default_rng(0)
    people = rng.normal(size=(440, 62)) + shared * np.r_[np.ones(31), np.zeros(31)]
    people /= np.linalg.norm(people, axis=1, keepdims=True)
    gallery = Gallery(tmp_path / "g.db")
    gallery.enroll_many((f"p{n}", pointing(people[n])) for n in range(39))
    assert "embedding" in gallery.verify("p0", pointing(people[50])).threshold_source
    gallery.enroll_many([("p39", pointing(people[39]))])
    decision = gallery.verify("p0", pointing(people[50]))
    strangers = people[40:] @ people[:40].T
    assert decision.threshold_source == "the enrolled people"
    assert 0.003 < np.mean(strangers >= decision.threshold) < 0.02
    assert decision.false_match_rate == pytest.approx(
        np.mean(strangers >= decision.score), abs=0.08
    )


def test_a_false_match_rate_stays_within_what_was_measured(gallery):
    limit = gallery.verify("a", at(5), fmr=0.02).threshold
    on_limit = gallery.verify("a", at(np.degrees(np.arccos(limit))))
    assert on_limit.false_match_rate == pytest.approx(0.02, rel=0.01)
    assert gallery.verify("a", at(1)).false_match_rate == 0.001
