import html
import json
from pathlib import Path

import numpy as np
import pytest

import ecgbio


def test_the_score_files_of_folds_give_the_same_results(cli):
    data = "simulated:people=6,days=2,records=1"
    compared = cli("compare", "ac-dct", "beat-pca", "--data", data, "--folds", 2, "--out", "first")
    evaluated = cli("evaluate", *Path("first/scores").iterdir(), "--out", "second")
    assert (evaluated.code, evaluated.out) == (0, compared.out)
    assert "2 folds" in evaluated.out
    first, second = (
        json.loads(Path(f"{n}/results.json").read_bytes()) for n in ("first", "second")
    )
    assert first == second


def test_a_file_that_cannot_be_evaluated_is_named_and_nothing_is_written(cli):
    Path("mine.csv").write_text("probe,probe_subject,reference,score\np,Ann,ann,1\n")
    for file, message in [
        ("mine.csv", "spell a person's name alike"),
        ("none.csv", "no score file"),
    ]:
        ran = cli("evaluate", file)
        assert (ran.code, file in ran.err, message in ran.err) == (2, True, True)
    assert not list(Path("out").iterdir())


@pytest.mark.parametrize(
    ("files", "rank1", "eer", "enrolled", "warning"),
    [
        (["complete-control.csv"], 0.925, 0.05, 12, ""),
        (["four-columns.txt"], 0.925, 0.05, 12, ""),
        (["zero-padded-ids.csv"], 0.925, 0.05, 12, "'00' and '0'"),
        (["trial-list.csv"], None, 0.05, 12, "judged on the trials that it lists"),
        (["70pct-of-pairs.csv"], None, 0.055, 12, "judged on the trials that it lists"),
        (["labelled-pairs.txt"], None, 0.05, 12, "judged on the trials that it lists"),
        (["impostor.txt", "genuine.txt"], None, 0.05, None, "name no people"),
    ],
)
def test_other_programs_files(exports, cli, files, rank1, eer, enrolled, warning):
    [row] = cli("evaluate", *(exports / f"reports/scores-{f}" for f in files), "--json").json
    assert (row["rank1"], row["eer"]) == pytest.approx((rank1, eer), abs=5e-4)
    assert (row["people_enrolled"], row["failed_to_enroll"]) == (enrolled, 0)
    assert len(row["warnings"]) == bool(warning)
    for name in ("report.html", "results.md"):
        assert warning in html.unescape(Path("out", name).read_text())


def evaluated(text, **options):
    Path("mine.csv").write_text(text, "utf-8")
    found = ecgbio.evaluate("mine.csv", **options).attrs
    return found["results"][0], found["warnings"]


def test_sampled_impostors_give_an_error_rate_and_no_ranks(cli):
    rng, lines, sides = np.random.default_rng(0), [], ([], [])
    for probe in range(200):
        for other in [0, *rng.choice(range(1, 20), 3, replace=False)]:
            sides[bool(other)].append(score := rng.normal(0 if other else 2))
            lines.append(f"{probe},p{probe % 20},p{(probe + other) % 20},{score}\n")
    result, _ = evaluated("probe,real_id,claimed_id,score\n" + "".join(lines))
    assert result["eer"] == pytest.approx(ecgbio.equal_error_rate(*sides))
    assert result["eer_ci"][0] < result["eer"] < result["eer_ci"][1]
    assert (result["rank1"], result["rank5"], result["dir_at_fpir_10pct"]) == (None, None, None)


def test_names_and_titles_are_read_as_in_a_manifest(cli):
    lines = ["My scores, 2024", "", "probe,real_id,claimed_id,score", "1,José ,Jose\u0301,2"]
    lines += ["1,José,bo,1", "2, bo,José,0", "2,bo,bo\u200b,3", "3,Bo,bo,0", "3,Bo,José,0"]
    result, [warning] = evaluated("\n".join(lines))
    assert (result["rank1"], result["people_enrolled"], result["people_probed"]) == (1, 2, 2)
    assert "'bo' and 'Bo' count as different people" in warning


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("header", "line"),
    [
        (
            "probe_key,probe_subject_id,bio_ref_template_id,bio_ref_subject_id,score",
            "p,a,{0}{1},{0},{2}",
        ),
        ("", "{0} {0}{1} a p {2}"),
        ("", "{0} a p {2}"),
    ],
)
def test_a_person_with_several_of_bobs_templates_scores_by_the_best(cli, header, line, sign):
    scores = [("a", 1, 9), ("a", 2, 1), ("b", 1, 7), ("b", 2, 8)]
    lines = [line.format(who, number, sign * score) for who, number, score in scores]
    result, [warning] = evaluated("\n".join([header, *lines]), distances=sign < 0)
    assert (result["rank1"], result["eer"], result["probes"]) == (1, 0, 1)
    assert "several templates" in warning
