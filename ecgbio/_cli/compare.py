"""The commands of a study: demo, compare, evaluate, reproduce and train."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import ecgbio
from ecgbio._cli import options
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
    results = ecgbio.compare(chosen, "simulated", "cross-day", out=out)
    _show_and_finish(results.attrs, out, as_json=False)


def compare(
    pipelines: Annotated[
        list[str] | None,
        Argument(metavar="[PIPELINE]...", help="Names or YAML paths. By default, all installed."),
    ] = None,
    *,
    data: Annotated[
        list[str] | None,
        Option(
            metavar=options.SEVERAL_SETS,
            help="Sets' names, folders of people or manifest CSVs. Several are compared in one "
            "table. NAME=DATA gives one a short name. By default, simulated people.",
        ),
    ] = None,
    protocol: Annotated[
        str, Option(metavar="NAME", help="One of those above, or a plugin's.")
    ] = "cross-record",
    out: options.Out = Path("out"),
    train: Annotated[
        list[str] | None,
        Option(
            metavar=options.SEVERAL_SETS,
            help="Train the pipelines that can learn on these other people.",
        ),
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
    seed: options.Seed = 0,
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
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    device: options.Device = "cpu",
    no_cache: options.NoCache = False,
    plugin: options.Plugins = None,
    fs: options.Fs = None,
    lead: options.Lead = None,
    unit: options.Unit = None,
    as_json: options.Json = False,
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
    options.load_plugins(plugin)
    test_sets, pipelines_after_data = options.sets_and_pipelines(data)
    training_sets, pipelines_after_train = options.sets_and_pipelines(train)
    results = ecgbio.compare(
        pipelines=[*(pipelines or ()), *pipelines_after_data, *pipelines_after_train],
        data=test_sets or "simulated",
        protocol=protocol,
        out=out,
        train=training_sets or None,
        folds=folds,
        leave_out_seen=leave_out_seen,
        audit=audit,
        sweep={key: _swept_values(key, texts) for key, texts in _by_key(sweep).items()},
        tune=tune,
        branches=branches,
        strangers=not no_strangers,
        like=like,
        baseline=baseline,
        by=by,
        enroll_where=_by_key(enroll_where),
        probe_where=_by_key(probe_where),
        probe_seconds=probe_seconds,
        background=background,
        seed=seed,
        seeds=seeds,
        score_files=score_files,
        show_beats=show_beats,
        jobs=jobs,
        scheduler=scheduler,
        device=device,
        cache=not no_cache,
        fs=fs,
        lead=lead,
        unit=unit,
    )
    _show_and_finish(results.attrs, out, as_json=as_json)


def _by_key(texts: Sequence[str] | None) -> dict[str, list[str]]:
    """Parse each KEY=A,B. A key that is repeated gets all its values."""
    values: dict[str, list[str]] = {}
    for text in texts or ():
        key, _, listed = text.partition("=")
        if not listed.strip(","):
            raise EcgbioError(f"{key} needs a list of values, as in {key}=1,2")
        values.setdefault(key, []).extend(filter(None, listed.split(",")))
    return values


def _swept_values(key: str, texts: Sequence[str]) -> list[Any]:
    """Read the parts of a sweep that was cut at its commas. Brackets gather parts into lists."""
    mismatch = f"the brackets in the sweep of {key} do not match; write [1,1],[3,1]"
    tokens = [token.strip() for text in texts for token in re.split(r"([\[\]])", text)]
    open_lists: list[list[Any]] = [[]]  # the sweep itself, and then one for each open bracket
    for token in tokens:
        if token == "[":
            open_lists.append([])
        elif token == "]":
            if len(open_lists) == 1:
                raise EcgbioError(mismatch)
            closed = open_lists.pop()
            open_lists[-1].append(closed)
        elif token:
            open_lists[-1].append(_value(token))
    if len(open_lists) > 1:
        raise EcgbioError(mismatch)
    return open_lists[0]


def _value(text: str) -> Any:
    """Return the number or the None that a text spells, or else the text."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return None if text == "None" else text


def _show_and_finish(document: dict[str, Any], out: Path | None, *, as_json: bool) -> None:
    show_results(document, out, as_json=as_json)
    has_failed = any(result["error"] for result in document["results"])
    finish(BAD_CALL if has_failed else 0)


def evaluate(
    scores: Annotated[
        list[Path], Argument(metavar="SCORES.csv...", help="Score files, or folders of them.")
    ],
    *,
    out: options.Out = Path("out"),
    distances: Annotated[
        bool, Option("--distances", help="A lower score means more alike, in outside files.")
    ] = False,
    as_json: options.Json = False,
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

    results = evaluate_files(scores, out=out, distances=distances)
    show_results(results.attrs, out, as_json=as_json)


def reproduce(
    papers: Annotated[
        list[str] | None,
        Argument(
            metavar="[PAPER]...",
            help="wang, tseng, agrafioti, ste, sahadat or a plugin's paper. By default, all.",
        ),
    ] = None,
    out: options.Out = Path("out"),
    seed: options.Seed = 0,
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
            show_table(table)
            say("")
    say(f"Tables and plots: {out}")
    finish(BAD_CALL if findings.attrs["errors"] else 0)


def train(
    data: Annotated[
        list[str],
        Option(
            metavar=options.SEVERAL_SETS,
            help="The training people: sets' names, folders of people or manifest CSVs.",
        ),
    ],
    out: Annotated[Path, Option(help="The folder for spec.yaml and its weights.")],
    words: Annotated[
        list[str] | None, Argument(metavar="PIPELINE", help="A name or a YAML path.")
    ] = None,
    seed: options.Seed = 0,
    jobs: options.Jobs = 1,
    device: options.Device = "cpu",
    plugin: options.Plugins = None,
    fs: options.Fs = None,
    lead: options.Lead = None,
    unit: options.Unit = None,
) -> None:
    """Train a pipeline on people who will be neither enrolled nor probed.

    The result, DIR/spec.yaml, works wherever a pipeline's name does. A fifth of the people is held
    out to set its thresholds.

    \b
    Example:
      ecgbio train beat-wccn --data heartprint:part=train ptbxl:part=train --out my-model
    """
    options.load_plugins(plugin)
    sets, pipelines_after_data = options.sets_and_pipelines(data)
    named = [*(words or ()), *pipelines_after_data]
    if not named:
        raise EcgbioError("name the pipeline to train, as in `ecgbio train beat-wccn --data DATA`")
    pipeline, *other_words = named
    sets += other_words  # only one pipeline is trained, so any further word is a data set
    trained = ecgbio.train(
        pipeline, sets, out=out, seed=seed, jobs=jobs, device=device, fs=fs, lead=lead, unit=unit
    )
    training = trained.spec["training"]
    set_names = ", ".join(training["data"])
    say(f"Trained {training['pipeline']} on {training['people']} people of {set_names}.")
    if training["thresholds"]:
        say(f"{training['held_out']} of them were held out to set its thresholds.")
    say(f"Wrote {out / SPEC_FILE}")
