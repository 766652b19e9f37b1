import json
import re
from contextlib import closing
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from ecgbio import EcgbioError
from ecgbio._evaluation.results import read_results
from ecgbio._evaluation.rows import Row, evaluate_rows
from ecgbio._evaluation.summaries import Fold
from ecgbio._evaluation.tally import Tally
from ecgbio._harness.evaluate import evaluate
from ecgbio._report.folder import Recordings, ResultsFolder, SetResults
from ecgbio._report.ranking import ranking

RELEASED = read_results(Path(__file__).parents[2] / "fixtures/results-1.json")
ODD_NAME = "=$x_{<b>日"


def study(folder, data, separations, seeds=(0,), recordings=None, **labels):
    """Score two folds of twelve people, each with a probe after 3 days and after 100."""
    rng, rows = np.random.default_rng(0), []
    for name, separation in separations.items():
        rows.append(Row(name, spec={"name": name}, **labels))
        for seed in seeds:
            folds = []
            for number in (1, 2):
                subjects = [f"{number}-{person}" for person in range(12)]
                scores = rng.normal(size=(24, 12)) + separation * np.tile(np.eye(12), (2, 1))
                keys = [f"probe{index}@{number}" for index in range(24)]
                folds.append(Fold.of(scores, subjects, subjects * 2, keys, [3] * 12 + [100] * 12))
                if folder:
                    folder.add_scores(name, seed, folds[-1], [scores[:5], scores[5:]], data=data)
            rows[-1].runs[seed] = Tally(folds)
    return SetResults(RELEASED | {"data": data} | evaluate_rows(rows), rows, recordings)


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    out = tmp_path_factory.mktemp("out")
    with closing(ResultsFolder(out)) as folder:
        folder.finish([study(folder, "set", {"weak": 1, ODD_NAME: 4}, (0, 1))], "the command")
    return out


def test_results_keep_every_released_key(out):
    document = read_results(out)
    assert document.keys() >= RELEASED.keys()
    assert document["results"][0].keys() >= RELEASED["results"][0].keys()
    assert ranking(RELEASED).rows[0][:2] == ["beat-pca", "85.0 (72.5–95.0)"]


def test_every_figure_is_saved_with_its_data(out):
    page = (out / "report.html").read_text("utf-8")
    linked = set(re.findall(r'href="figures/(.*?)"', page))
    assert linked == {path.name for path in (out / "figures").iterdir()}
    stems = {"ranking", "det", "roc", "cmc", "distributions"}
    stems |= {f"{metric}-by-{what}" for metric in ("rank1", "eer") for what in ("gap", "seed")}
    assert linked == {f"{stem}.{kind}" for stem in stems for kind in ("svg", "pdf", "csv")}
    for stem in stems:
        assert ODD_NAME in "".join(
            ElementTree.parse(out / f"figures/{stem}.svg").getroot().itertext()
        )
        assert (out / f"figures/{stem}.pdf").read_bytes().startswith(b"%PDF")
    assert "<b>日" not in page

    weak = read_results(out)["results"][0]
    gaps = pd.read_csv(out / "figures/rank1-by-gap.csv").query("series == 'weak'")
    assert list(gaps["time since enrolment"]) == ["1–7 days", "1–6 months"]
    assert list(gaps["Rank-1 %"]) == pytest.approx([100 * s["rank1"] for s in weak["by_gap"]])
    _, fmr, frr = pd.read_csv(out / "figures/det.csv").query("series == 'weak'").to_numpy().T
    crossing = np.interp(0, (fmr - frr).astype(float), fmr.astype(float))
    assert crossing == pytest.approx(100 * weak["runs"][0]["eer"])


def test_the_ranking_speaks_in_words(out):
    table = ranking(read_results(out))
    weak = dict(zip(table.header, table.rows[1], strict=True))
    assert weak["Against the first"] == "worse rank-1, worse EER"
    assert (weak["Enrolled"], weak["Probed"]) == ("24", "24")
    assert " ± " in weak["Rank-1 %"]
    alike = ranking(study(None, "set", {"a": 9, "b": 9}).document)
    assert alike.rows[1][-1] == "no clear difference"


def test_rows_say_how_they_were_chosen_and_trained():
    def labels(**given):
        return ranking(study(None, "set", {"a": 1}, **given).document).rows[0][6:]

    assert labels(swept={"pca.variance": 0.9}) == ["chosen on the probes"]
    assert labels(swept={"snr-db": 6}) == []
    assert labels(tuned={"pca.variance": 0.9}, trained_on=["ptb"]) == [
        "ptb",
        "tuned on training people: pca.variance=0.9",
    ]


def test_score_files_give_the_same_results_again(out):
    again, before = evaluate(out).attrs, read_results(out)
    for result in before["results"]:
        for holder in [result, *result["runs"]]:
            del holder["scores"], holder["stranger_scores"]
    assert (again["results"], again["tests"]) == (before["results"], before["tests"])
    assert (again["data"], again["simulated"]) == ("set", True)


def test_evaluating_never_replaces_its_input(out):
    with pytest.raises(EcgbioError, match="choose another --out"):
        evaluate(out / "scores/weak.csv", out=out)


def test_outside_distances_are_compared_with_our_scores(out, tmp_path):
    scores = pd.read_csv(out / "scores/weak.csv").sample(frac=1, random_state=0)
    scores.assign(score=-scores.score).to_csv(tmp_path / "weak.csv")
    scores[scores.probe_key != "probe0@1"].to_csv(tmp_path / "fewer.csv")
    files = [out / "scores/weak.csv", tmp_path / "weak.csv"]
    assert "use --distances" in evaluate(files).attrs["warnings"][0]
    found = evaluate([*files, tmp_path / "fewer.csv"], distances=True)
    ours, theirs, _ = found.attrs["results"]
    assert ours["pipeline"] != theirs["pipeline"]
    assert (ours["rank1"], ours["eer"]) == (theirs["rank1"], theirs["eer"])
    assert [test["p"] for test in found.attrs["tests"]] == [1, 1]
    assert "fewer has other people or probes" in found.attrs["warnings"][-1]


def test_several_data_sets_are_one_table_with_a_mean_rank(tmp_path):
    with closing(ResultsFolder(tmp_path, ["x", "y/z"])) as folder:
        first = study(folder, "x", {"a": 9, "b": 9, "c": 0})
        folder.finish([first, study(folder, "y/z", {"a": 0, "b": 9})], "the command")
    document = json.loads((tmp_path / "results.json").read_bytes())
    table = ranking(document)
    assert table.header[:4] == ["Pipeline", "Mean rank", "x rank-1 %", "y/z rank-1 %"]
    assert [tuple(row.values()) for row in document["overall"]] == [
        ("b", 1.25),
        ("a", 1.75),
        ("c", 3),
    ]
    assert table.rows[2][3] == "not run"
    links = re.findall(r'href="(.*?)"', (tmp_path / "report.html").read_text("utf-8"))
    assert len(links) == 8
    for name in [*links, *(result["scores"] for result in document["results"])]:
        assert (tmp_path / name).is_file()
    assert evaluate(tmp_path).attrs["overall"] == document["overall"]


def test_beats_are_shown_only_on_request_and_do_not_linger(tmp_path, simulate):
    def beat_files(recordings):
        with closing(ResultsFolder(tmp_path)) as folder:
            folder.finish([study(None, "set", {"a": 3}, recordings=recordings)], "the command")
        return sorted(tmp_path.glob("figures/confused-beats-*.csv"))

    shown = beat_files(Recordings(lambda person: simulate(0), lambda key: simulate(1)))
    beats = pd.read_csv(shown[0], names=["series", "ms", "amplitude"], header=0).groupby("series")
    assert [abs(beat.ms[beat.amplitude.idxmax()]) < 10 for _, beat in beats] == [True] * 3
    assert not beat_files(None)


def test_a_warning_goes_wherever_its_figures_go(cli, tmp_path):
    data = "simulated:people=8,days=2,records=1"
    cli("train", "beat-wccn", "--data", data, "--out", "leaked")
    rows = cli("compare", "leaked", "beat-wccn", "--data", data, "--folds", 2, "--json").json
    assert ["leakage: leaked uses wccn" in row["warnings"][0] for row in rows] == [True, True]
    figures = list((tmp_path / "out").glob("figures/*.svg"))
    assert figures
    for path in ["results.md", "results.tex", *figures]:
        assert "Warning: leakage: leaked uses wccn" in (tmp_path / "out" / path).read_text(), path
    caption = (tmp_path / "out/results.tex").read_text()
    assert f"Trained on other people of {data} (beat-wccn)" in caption
    assert f"Trained on {data}, WITH TESTED PEOPLE (leaked)" in caption


@pytest.mark.parametrize("flag", ["--data", "--background"])
def test_a_comparison_does_not_write_over_its_manifest(cli, as_file, simulate, tmp_path, flag):
    for person, day in np.ndindex(2, 2):
        as_file(simulate(person, day), f"out/scores/{person}-{day}.txt")
    rows = "".join(f"{person}-{day}.txt,p{person}\n" for person, day in np.ndindex(2, 2))
    manifest = tmp_path / "out/scores/beat-pca.csv"
    manifest.write_text(f"path,subject\n{rows}")
    sets = {"--data": "simulated:people=2,cohort=1", flag: manifest}
    ran = cli("compare", "beat-pca", *(word for pair in sets.items() for word in pair))
    assert (ran.code, "would change" in ran.err) == (2, True)
    assert manifest.read_text().endswith(rows)
