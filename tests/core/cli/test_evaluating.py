import json
from pathlib import Path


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
