"""Training a pipeline once, to keep."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ecgbio._data.listing import Data, DataSet, open_data, several
from ecgbio._harness.calibrating import calibrated, can_calibrate, hold_out
from ecgbio._pipeline.parser import SpecLike, load_spec
from ecgbio._pipeline.pipeline import Pipeline, spec_of
from ecgbio._pipeline.saving import require_savable, save_trained
from ecgbio._pipeline.spec import Spec
from ecgbio._pipeline.training import train_spec
from ecgbio._pipeline.training_set import Example, examples_of
from ecgbio._system.progress import progress_bar
from ecgbio._types.errors import EcgbioError, log


def train(
    pipeline: SpecLike | Pipeline,
    data: Data | Sequence[Data],
    *,
    out: str | os.PathLike[str] | None = None,
    seed: int = 0,
    jobs: int = 1,
    device: str = "cpu",
    fs: float | None = None,
    lead: str | None = None,
    unit: str | None = None,
) -> Pipeline:
    """Train a pipeline on people who will be neither enrolled nor probed, and return it.

    A fifth of the people is held out to set thresholds, unless the pipeline's scores depend on who
    is enrolled.

    Args:
        pipeline: As for `Pipeline`. Each stage that can learn and has no weights is trained.
        data: One data set as for `entries`, or a list of them.
        out: A folder for `spec.yaml` and its weights. That path then serves as a pipeline's name.
        seed: The source of every random choice.
        jobs: How many processes may load recordings and train; -1 for one a core.
        device: Where networks are trained, as torch names it: "cpu", "cuda" or "mps".
        fs: The sampling rate in Hz, for entries that state none of their own.
        lead: The lead to read, by name or by number from 1.
        unit: "V", "mV" or "uV", for entries that state none of their own.
    """
    if seed < 0:
        raise EcgbioError(f"the seed must be 0 or more, not {seed}")
    if jobs < 1 and jobs != -1:
        raise EcgbioError(f"--jobs must be 1 or more, or -1 for every core, not {jobs}")
    spec = spec_of(pipeline, seed)
    _require_trainable(spec)
    if out is not None:
        require_savable(spec, Path(out))
    sets = [_without_path(open_data(own, fs=fs, lead=lead, unit=unit)) for own in several(data)]
    examples = examples_of(_with_distinct_names(sets))
    held: list[Example] = []
    if can_calibrate(spec):
        examples, held = hold_out(examples, seed)
        if not held:
            log.warning("there are too few people to hold some out, so no thresholds are set")
    jobs = (os.cpu_count() or 1) if jobs == -1 else jobs
    with progress_bar() as progress:
        spec = train_spec(spec, examples, seed=seed, jobs=jobs, device=device, progress=progress)
        if held:
            spec = calibrated(spec, held, jobs, progress)
    return Pipeline(spec if out is None else load_spec(save_trained(spec, Path(out))))


def _require_trainable(spec: Spec) -> None:
    if spec.trainable:
        return
    steps = spec.steps()
    if any(step.weights for step in steps):
        reason = "it is trained already; start from a spec whose stages have no weights"
    elif forgot := [s.stage.__name__ for s in steps if hasattr(s.stage, "train")]:
        reason = (
            f"add ecgbio.Trainable to the base classes of {forgot[0]}, so that its `train` runs"
        )
    else:
        reason = "none of its stages learns from training people; try adding `project: [wccn]`"
    raise EcgbioError(f"there is nothing to train in {spec.name}: {reason}")


def _without_path(data: DataSet) -> DataSet:
    """Weights are passed on, so they name a folder or a manifest without saying where it was."""
    if data.namespace or not Path(data.name).exists():
        return data
    path = Path(data.name).absolute()
    return replace(data, name=path.name if path.is_dir() else f"{path.parent.name}/{path.name}")


def _with_distinct_names(sets: Sequence[DataSet]) -> list[DataSet]:
    """Number sets that share a name, as two lists of entries do, so that they stay two sets."""
    names = [data.name for data in sets]
    return [
        replace(data, name=f"{data.name}-{number}") if names.count(data.name) > 1 else data
        for number, data in enumerate(sets, 1)
    ]
