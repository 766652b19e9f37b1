"""The commands of a study: demo, compare, evaluate, reproduce and train."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import ecgbio
from ecgbio._cli import options as o
from ecgbio._cli.output import BAD_CALL, finish, say, show_results, show_table
from ecgbio._plugins.declaration import SPEC_FILE
from ecgbio._plugins.discovery import catalog
from ecgbio._types.errors import EcgbioError

# The pretrained default, and one quick method from each family: beats, landmarks, autocorrelation,
# and a fusion.
_DEMO_PIPELINES = ("embedding", "beat-pca", "fiducial", "ac-dct", "hierarchical")


def demo(out: Annotated[Path | None, Option(help="Also write the report here.")] = None) -> None:
    """Compare a few pipelines on simulated people, offline.

    \b
    Example:
      ecgbio demo --out out
    """
    chosen = [name for name in _DEMO_PIPELINES if name in catalog().names["pipeline"]]
    _show(ecgbio.compare(chosen, "simulated", "cross-day", out=out).attrs, out, as_json=False)


def compare(
    pipelines: Annotated[
        list[str] | None,
        Argument(metavar="[PIPELINE]...", help="Names or YAML paths. By default, all installed."),
    ] = None,
    data: Annotated[
        list[str] | None,
        Option(
            metavar="DATA...",
            help="Sets' names, folders of people or manifest CSVs. Several are compared in one "
            "table. NAME=DATA gives one a short name. By default, simulated people.",
        ),
    ] = None,
    protocol: Annotated[
        str, Option(metavar="NAME", help="One of those above, or a plugin's.")
    ] = "cross-record",
    out: o.Out = Path("out"),
    train: Annotated[
        list[str] | None,
        Option(metavar="DATA...", help="Train the pipelines that can learn on these other people."),
    ] = None,
    folds: Annotated[
        int | None,
        Option(metavar="K", help="Test each of K groups of people after training on the others."),
    ] = None,
    leave_out_seen: Annotated[
        bool,
        Option("--leave-out-seen", help="Test nobody whom any of the pipelines was trained on."),
    ] = False,
    audit: Annotated[
        bool,
        Option("--audit", help="Train on nobody who is confidently a tested person by their ECG."),
    ] = False,
    sweep: Annotated[
        list[str] | None,
        Option(metavar="WHAT=A,B", help="Give a row for each value; see above."),
    ] = None,
    tune: Annotated[
        bool,
        Option("--tune", help="Choose a stage's swept values on training people, for one row."),
    ] = False,
    branches: Annotated[
        bool, Option("--branches", help="Add a row for each branch of a mixture of scores.")
    ] = False,
    no_strangers: Annotated[
        bool,
        Option(
            "--no-strangers", help="Save time by not testing against people who are unenrolled."
        ),
    ] = False,
    like: Annotated[
        str | None,
        Option(metavar="PIPELINE", help="Put each bare stage into this, in place of its own."),
    ] = None,
    baseline: Annotated[
        str | None,
        Option(metavar="PIPELINE", help="Test the other rows only against this one."),
    ] = None,
    by: Annotated[
        list[str] | None,
        Option(metavar="COLUMN", help="Also give results for each group, as by sex or age."),
    ] = None,
    enroll_where: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=VALUE", help="Enrol only such recordings. A,B allows either value."),
    ] = None,
    probe_where: Annotated[
        list[str] | None, Option(metavar="COLUMN=VALUE", help="Probe only with such recordings.")
    ] = None,
    probe_seconds: Annotated[float | None, Option(help="Use only the start of each probe.")] = None,
    background: Annotated[
        str | None, Option(metavar="DATA", help="Other people, as a population.")
    ] = None,
    seed: o.Seed = 0,
    seeds: Annotated[
        int, Option(metavar="N", help="Repeat with N seeds, and report mean and deviation.")
    ] = 1,
    score_files: Annotated[
        bool | None,
        Option(help="Write score files or not. By default, those of up to ten million scores."),
    ] = None,
    show_beats: Annotated[
        bool,
        Option("--show-beats", help="Draw confused people's beats, health data, in the report."),
    ] = False,
    jobs: o.Jobs = 1,
    scheduler: o.Scheduler = None,
    device: o.Device = "cpu",
    no_cache: o.NoCache = False,
    plugin: o.Plugins = None,
    fs: o.Fs = None,
    lead: o.Lead = None,
    unit: o.Unit = None,
    as_json: o.Json = False,
) -> None:
    """Compare pipelines on the same people, under the same protocol.

    A protocol decides which recordings are enrolled, and which are probes to be recognised.

    \b
      cross-record   Enrol each person's first recording; probe with the others.
      cross-day      Enrol the first day; probe with later days, as in real use.
      follow-up      Probe each later day against all the days before it.
      open-set       As cross-record for half of the people. A quarter are
                     strangers, who should match nobody; the rest are background.
      within-record  Enrol the first half of a recording; probe with the second.
      random-split   Enrol a random 80% of all 5 s pieces, five times over.

    The last two are optimistic, because one recording is on both sides.

    \b
    --sweep varies STAGE.PARAMETER, probe-seconds, probe-beats, enroll-seconds,
    enroll-beats, enroll-recordings, gallery-size or snr-db. A value may be a
    list, as in "sum.weights=[1,1],[3,1]".

    \b
    Example:
      ecgbio compare embedding beat-pca --data ecgid --protocol cross-day
      ecgbio compare beat-wccn beat-pca --data heartprint:part=train --folds 5
      ecgbio compare ac-dct ac-lda --baseline embedding --data ecgid
    """
    options = dict(locals())  # the flags above, most of which are Python's arguments as they are
    o.load_plugins(options.pop("plugin"))
    named, data, train = o.pipelines_and_data(pipelines, data, train)
    options |= {
        "pipelines": named,
        "data": data or "simulated",
        "train": train or None,
        "sweep": {key: _values(key, texts) for key, texts in _by_key(sweep).items()},
        "enroll_where": _by_key(enroll_where),
        "probe_where": _by_key(probe_where),
        "cache": not no_cache,
        "strangers": not no_strangers,
    }
    del options["no_cache"], options["no_strangers"], options["as_json"]
    results = ecgbio.compare(**options)
    _show(results.attrs, out, as_json)


def _by_key(texts: Sequence[str] | None) -> dict[str, list[str]]:
    """Parse each KEY=A,B. A key that is repeated gets all its values."""
    values: dict[str, list[str]] = {}
    for text in texts or ():
        key, _, listed = text.partition("=")
        if not listed.strip(","):
            raise EcgbioError(f"{key} needs a list of values, as in {key}=1,2")
        values.setdefault(key, []).extend(filter(None, listed.split(",")))
    return values


def _values(key: str, texts: Sequence[str]) -> list[Any]:
    """Read the parts of a sweep that was cut at its commas. Brackets gather parts into lists."""
    open_lists: list[list[Any]] = [[]]
    for part in (part.strip() for text in texts for part in re.split(r"([\[\]])", text)):
        if part == "[":
            open_lists.append([])
        elif part == "]":
            closed = open_lists.pop()
            if not open_lists:
                break
            open_lists[-1].append(closed)
        elif part:
            open_lists[-1].append(_value(part))
    if len(open_lists) != 1:
        raise EcgbioError(f"the brackets in the sweep of {key} do not match; write [1,1],[3,1]")
    return open_lists[0]


def _value(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return None if text == "None" else text


def _show(document: dict[str, Any], out: Path | None, as_json: bool) -> None:
    show_results(document, out, as_json)
    finish(BAD_CALL if any(result["error"] for result in document["results"]) else 0)


def evaluate(
    scores: Annotated[
        list[Path], Argument(metavar="SCORES.csv...", help="Score files, or folders of them.")
    ],
    out: o.Out = Path("out"),
    distances: Annotated[
        bool, Option("--distances", help="A lower score means more alike, in outside files.")
    ] = False,
    as_json: o.Json = False,
) -> None:
    """Give score files from any program the intervals, tests and report of `compare`.

    A file has one line for each probe and enrolled person, in the columns probe_key,
    probe_subject_id, bio_ref_subject_id and score. It may also have fold, seed and gap_days.
    Lists of trials, with or without labels, bob's columns and pyeer's two lists are read too.

    \b
    Example:
      ecgbio evaluate mine.csv out/scores/embedding.csv --out both
    """
    from ecgbio._harness.evaluate import evaluate as evaluate_files

    show_results(evaluate_files(scores, out=out, distances=distances).attrs, out, as_json)


def reproduce(
    papers: Annotated[
        list[str] | None,
        Argument(
            metavar="[PAPER]...",
            help="wang, tseng, agrafioti, ste, sahadat or a plugin's paper. By default, all.",
        ),
    ] = None,
    out: o.Out = Path("out"),
    seed: o.Seed = 0,
) -> None:
    """Run the papers' own experiments, and print their figures beside ours.

    The tables and plots are also saved in the output folder.

    \b
    Example:
      ecgbio reproduce agrafioti --out out
    """
    from ecgbio._harness.reproduce import tables_of

    findings = ecgbio.reproduce(papers or (), out=out, seed=seed)
    for tables in tables_of(findings.to_dict("records")).values():
        for table in tables:
            show_table(**vars(table))
            say("")
    say(f"Tables and plots: {out}")
    finish(BAD_CALL if findings.attrs["errors"] else 0)


def train(
    data: Annotated[
        list[str],
        Option(
            metavar="DATA...",
            help="The training people: sets' names, folders of people or manifest CSVs.",
        ),
    ],
    out: Annotated[Path, Option(help="The folder for spec.yaml and its weights.")],
    words: Annotated[
        list[str] | None, Argument(metavar="PIPELINE", help="A name or a YAML path.")
    ] = None,
    seed: o.Seed = 0,
    jobs: o.Jobs = 1,
    device: o.Device = "cpu",
    plugin: o.Plugins = None,
    fs: o.Fs = None,
    lead: o.Lead = None,
    unit: o.Unit = None,
) -> None:
    """Train a pipeline on people who will be neither enrolled nor probed.

    The result, DIR/spec.yaml, works wherever a pipeline's name does. A fifth of the people is held
    out to set its thresholds.

    \b
    Example:
      ecgbio train beat-wccn --data heartprint:part=train ptbxl:part=train --out my-model
    """
    o.load_plugins(plugin)
    named, sets = o.pipelines_and_data(words, data)
    if not named:
        raise EcgbioError("name the pipeline to train, as in `ecgbio train beat-wccn --data DATA`")
    pipeline, sets = named[0], sets + named[1:]
    trained = ecgbio.train(
        pipeline, sets, out=out, seed=seed, jobs=jobs, device=device, fs=fs, lead=lead, unit=unit
    )
    about = trained.spec["training"]
    say(f"Trained {about['pipeline']} on {about['people']} people of {', '.join(about['data'])}.")
    if about["thresholds"]:
        say(f"{about['held_out']} of them were held out to set its thresholds.")
    say(f"Wrote {out / SPEC_FILE}")
