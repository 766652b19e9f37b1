"""The command that trains a pipeline."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import ecgbio
from ecgbio._cli import options as o
from ecgbio._cli.output import say
from ecgbio._plugins.declaration import SPEC_FILE


def train(
    pipeline: Annotated[str, Argument(metavar="PIPELINE", help="A name or a YAML path.")],
    data: Annotated[
        list[str],
        Option(
            metavar="DATA...",
            help="The training people: sets' names, folders of people or manifest CSVs.",
        ),
    ],
    out: Annotated[Path, Option(help="The folder for spec.yaml and its weights.")],
    more_data: Annotated[list[str] | None, Argument(metavar="", hidden=True)] = None,
    seed: o.Seed = 0,
    jobs: Annotated[int, Option(help="How many processes to use; -1 for one a core.")] = 1,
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
      ecgbio train beat-wccn --data heartprint ptbxl --out my-model
    """
    o.load_plugins(plugin)
    sets = [*data, *(more_data or ())]
    trained = ecgbio.train(
        pipeline, sets, out=out, seed=seed, jobs=jobs, device=device, fs=fs, lead=lead, unit=unit
    )
    about = trained.spec["training"]
    say(f"Trained {about['pipeline']} on {about['people']} people of {', '.join(about['data'])}.")
    if about["thresholds"]:
        say(f"{about['held_out']} of them were held out to set its thresholds.")
    say(f"Wrote {out / SPEC_FILE}")
