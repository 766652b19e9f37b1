"""The training command."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

from ecgbio import Array, EcgbioError
from ecgbio_plugins.embedding.network import Model
from ecgbio_plugins.embedding.training import calibration
from ecgbio_plugins.embedding.training.views import views_of
from ecgbio_plugins.experiments import by_subject

_HELD_OUT = 1 / 5
_DIMENSIONS = 62
_MIN_PEOPLE = 10


def _first_recordings(data: str) -> Array:
    people = [views_of(own[:1], [0]) for own in by_subject(data).values()]
    if not any(people):
        raise EcgbioError(f"{data} has no usable recording to calibrate on")
    return np.vstack([leads[0].whole for leads in people if leads])


def train_model(
    data: Sequence[str], others: Sequence[str], steps: int, seed: int, jobs: int
) -> Model:
    from ecgbio_plugins.embedding.training.members import ENSEMBLE, train

    groups = [_first_recordings(name) for name in others]
    listed = [own for name in data for own in by_subject(name).values()]
    # joblib takes torch's import for a leak, and replaces that worker harmlessly.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs", module="joblib")
    pool = Parallel(jobs)
    people = [
        leads
        for leads in pool(delayed(views_of)(own, [seed, i]) for i, own in enumerate(listed))
        if leads
    ]
    print(f"{len(people)} of {len(listed)} people are usable", file=sys.stderr)
    if len(people) < _MIN_PEOPLE:
        raise EcgbioError(f"training needs at least {_MIN_PEOPLE} usable people; add data")
    held = np.random.default_rng(seed).permutation(len(people)) < _HELD_OUT * len(people)
    strangers = [leads[0] for leads, out in zip(people, held, strict=True) if out]
    trained = [lead for leads, out in zip(people, held, strict=True) if not out for lead in leads]

    views = [person.views for person in trained]
    networks = pool(delayed(train)(m, views, steps, [seed, i]) for i, m in enumerate(ENSEMBLE))
    members = [{"window": m.window, "weight": m.weight, "strides": m.strides} for m in ENSEMBLE]
    tensors = {
        f"{i}.{name}": t for i, net in enumerate(networks) for name, t in net.exported().items()
    }
    names = [Path(name.partition(":")[0]).name for name in data]
    model = Model({"members": members, "trained_on": names, "steps": steps, "seed": seed}, tensors)

    joined = model.joined(np.vstack([person.whole for person in trained]))
    tensors["reduction"] = np.linalg.eigh(joined.T @ joined)[1][:, : -_DIMENSIONS - 1 : -1]
    tensors["strangers"] = model.embed(np.vstack([person.whole for person in strangers]))
    model.about["thresholds"] = calibration.thresholds(
        calibration.typical_half(tensors["strangers"]), [model.embed(group) for group in groups]
    )
    return model


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        "python -m ecgbio_plugins.embedding.training",
        description="Train the embedding, and calibrate it on a fifth of the people.",
    )
    parser.add_argument("out", type=Path, help="the weights file to write")
    parser.add_argument(
        "--data", nargs="+", help="sets, folders or manifests; by default the shipped model's"
    )
    parser.add_argument(
        "--calibrate",
        nargs="+",
        metavar="DATA",
        help="other people, on whom the thresholds must also hold",
    )
    parser.add_argument("--steps", type=int, default=7000, help="for each network")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args(arguments)
    try:
        if not find_spec("torch"):
            raise EcgbioError("training needs the torch extra: pip install 'ecgbio[torch]'")
        if options.steps < 10 or options.seed < 0 or options.jobs < 1 or options.out.is_dir():
            raise EcgbioError(
                "give a file to write, 10 or more steps, a seed from 0 and 1 or more jobs"
            )
        options.out.parent.mkdir(parents=True, exist_ok=True)
        others = options.calibrate or ([] if options.data else ["ptb:healthy=true"])
        train_model(
            options.data or ["cinc2017", "ludb", "mitdb"],
            others,
            options.steps,
            options.seed,
            options.jobs,
        ).save(options.out)
    except (EcgbioError, OSError) as error:
        parser.exit(2, f"error: {error}\n")
    print(f"Wrote {options.out}. In a spec: `extract: {{embedding: {{weights: PATH}}}}`")


if __name__ == "__main__":
    main()
