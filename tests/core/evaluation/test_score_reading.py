import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import ecgbio
from ecgbio import EcgbioError
from ecgbio._evaluation.score_files import read_scores, write_scores
from ecgbio._evaluation.summaries import Fold

HEADER = "probe_key,probe_subject_id,bio_ref_subject_id,score\n"
PLAIN = HEADER + "p,007,007,0.5\np,007,NA,-1.5\nq,NA,007,nan\nq,NA,NA,2\n"
NAMES = st.text("ab ,;\"'=-@#\t\né日1", min_size=1, max_size=5)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("scores") / "scores.csv"

    def read(text, encoding="utf-8"):
        path.write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        return read_scores(path)

    return read


@given(
    st.lists(NAMES, min_size=3, max_size=3, unique=True),
    st.lists(NAMES.filter(lambda name: "@" not in name[1:]), min_size=2, max_size=2, unique=True),
    arrays(float, (2, 3)),
)
def test_what_is_written_is_read_back(tmp_path_factory, subjects, keys, scores):
    path = tmp_path_factory.mktemp("scores") / "scores.csv"
    write_scores(Fold(subjects, subjects[:2], [], keys), [scores], path)
    matrices = read_scores(path)[None]
    np.testing.assert_array_equal(np.vstack([matrix.scores for matrix in matrices]), scores)
    assert [key for matrix in matrices for key in matrix.keys] == keys
    assert (matrices[0].subjects, matrices[0].owners[0]) == (subjects, subjects[0])


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PLAIN, "utf-8-sig"),
        (PLAIN.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        ("sep=;\n" + PLAIN.replace(",", ";").replace(".", ",").replace("nan", ""), "cp1252"),
        ("# made elsewhere\n\n" + PLAIN.replace(",", " , ") + "\n,,,\n", "utf-8"),
        (PLAIN.replace(",", "   "), "utf-8"),
        (PLAIN.replace("q,NA,007", HEADER + "q,NA,007"), "utf-8"),
        (
            "Score,note,Claimed ID,Real ID,Probe\n.5,,007,007,p\n,,007,NA,q\n"
            "2,,NA,NA,q\n-15e-1,x,NA,007,p",
            "utf-8",
        ),
    ],
)
def test_other_programs_ways_of_writing(read, text, encoding):
    [matrix] = read(text, encoding)[None]
    assert matrix.subjects == matrix.owners == ["007", "NA"]
    np.testing.assert_array_equal(matrix.scores, [[0.5, -1.5], [np.nan, 2]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (HEADER, "no scores"),
        ("a,b,c,1\n", "has no column probe_key"),
        (HEADER.replace("\n", ",Score\n"), "two columns named score"),
        (PLAIN + "r,NA,NA,high\n", "line 6: the score 'high' is not a number"),
        (PLAIN + "r,NA", "line 6: 2 fields"),
        (PLAIN + "r,NA,NA,0,5\n", "line 6: 5 fields"),
        (PLAIN + "r,,NA,1\n", "line 6: a probe or a person has no name"),
        (PLAIN + "q,007,NA,1\n", "line 6: probe 'q' belongs to '007' here"),
        (PLAIN + "q,NA,NA,1\n", "'q' has 2 scores against 'NA'"),
        (PLAIN.encode() + "r,é,NA,1\nr,é,007,1\n".encode() + b"s,\xe9,NA,1", "line 8: .* byte"),
        ("a bonafide target 1.5\na A07 spoof 0.5\n", "spoof trials"),
        ("a b 0.1 target 1.5\na c 0.2 nontarget 0.5\n", "several columns that could be the score"),
        ("1 2 target\n1 3 nontarget\n", "Join Kaldi's trials and scores"),
        ("a b 1.5\na c 0.5\n", "Join Kaldi's trials and scores"),
        (HEADER.replace("\n", ",seed\n") + "p,a,a,1,x\n", "a seed is a whole number"),
    ],
)
def test_mistakes_are_named(read, text, message):
    with pytest.raises(EcgbioError, match=message):
        read(text)


def test_folds_are_told_by_their_people_their_keys_or_a_column(read):
    def shapes(text):
        return {seed: [m.scores.shape for m in matrices] for seed, matrices in read(text).items()}

    assert shapes(PLAIN + "r,c,c,1\nr,c,d,0\n") == {None: [(2, 2), (1, 2)]}
    repeats = "p@1,a,a,1\np@1,a,b,0\np@2,a,a,1\np@2,a,c,0\n"
    assert shapes(HEADER + repeats) == {None: [(1, 2), (1, 2)]}
    columns = "p,a,a,1,x,0\np,a,a,1,y,0\np,a,a,1,x,7\n"
    assert shapes(HEADER.replace("\n", ",fold,seed\n") + columns) == {0: [(1, 1)] * 2, 7: [(1, 1)]}
    assert not read(PLAIN)[None][0].warnings
    assert shapes(PLAIN + "r,NA,007,1\n") == {None: [(3, 2)]}
    assert "lacks 1 of the 6 pairs" in read(PLAIN + "r,NA,007,1\n")[None][0].warnings[0]


@given(st.integers(0, len(PLAIN)), st.binary(max_size=6), st.integers(0, 9))
def test_a_damaged_file_gives_whole_matrices_or_a_clear_error(read, place, inserted, cut):
    data = PLAIN.encode()
    with contextlib.suppress(EcgbioError):
        for matrix in read(data[:place] + inserted + data[place + cut :])[None]:
            assert matrix.scores.shape == (len(matrix.owners), len(matrix.subjects))


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("", "{speaker} bonafide {label} {score}"),
        ("", "bonafide {speaker} {label} {score}"),
        ("", "{speaker} {probe} bonafide {label} {score}"),
        ("", "{speaker} {probe} {score} {label}"),
        ("", "{speaker} {label} {score}"),
        ("", "{score} {label}"),
        ("label,score", "{label},{score}"),
        ("model,test,score,label,seconds", "{speaker},{probe},{score},{label},4.5"),
    ],
)
def test_labelled_trials_have_the_error_rate_of_their_labels(tmp_path, header, form):
    rng, lines, scores = np.random.default_rng(0), [header], {"target": [], "nontarget": []}
    for speaker, owner, take in np.ndindex(4, 4, 5):
        label = "target" if speaker == owner else "nontarget"
        scores[label].append(score := rng.normal(speaker == owner))
        names = {"speaker": f"p{speaker}", "probe": f"p{owner}_{take}"}
        lines.append(form.format(label=label, score=score, **names))
    (tmp_path / "trials.txt").write_text("\n".join(lines))
    expected = ecgbio.equal_error_rate(scores["target"], scores["nontarget"])
    assert expected > 0.1
    assert ecgbio.evaluate(tmp_path / "trials.txt").eer[0] == pytest.approx(expected)


def test_a_number_as_a_float_is_the_same_person_and_an_unused_column_is_named(tmp_path):
    lines = ["p,7.0,7,0.9,a", "p,7.0,8,0.1,a", "q,8,7,0.2,a", "q,8,8,0.8,a"]
    (tmp_path / "s.csv").write_text(HEADER.replace("\n", ",device\n") + "\n".join(lines))
    [matrix] = read_scores(tmp_path / "s.csv", outside=True)[None]
    assert matrix.owners == matrix.subjects == ["7", "8"]
    assert "not used: device" in matrix.warnings[0] and "'7.0' and '7'" in matrix.warnings[1]
