"""A command that trains the embedding into a single file. `ecgbio train` does the work."""

import argparse
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

import ecgbio
from ecgbio import EcgbioError

_DEFAULT_DATA = ["cinc2017", "ludb", "mitdb"]
_DEFAULT_CALIBRATION = ["ptb:healthy=true"]  # only beside the default data


def _train(options: argparse.Namespace) -> None:
    if options.steps < 10 or options.seed < 0 or options.jobs < 1 or options.out.is_dir():
        raise EcgbioError(
            "give a file to write, 10 or more steps, a seed from 0 and 1 or more jobs"
        )
    options.out.parent.mkdir(parents=True, exist_ok=True)
    if options.data:
        data, calibration = options.data, options.calibrate or []
    else:
        data, calibration = _DEFAULT_DATA, options.calibrate or _DEFAULT_CALIBRATION
    stage = {"new-embedding": {"steps": options.steps, "calibration_sets": len(calibration)}}
    with tempfile.TemporaryDirectory(dir=options.out.parent) as folder:
        ecgbio.train(
            {"name": "embedding", "extract": stage, "classify": "cosine-size"},
            [*data, *calibration],
            out=folder,
            seed=options.seed,
            jobs=options.jobs,
        )
        [weights] = Path(folder).glob("*.safetensors")
        shutil.copyfile(weights, options.out)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command."""
    parser = argparse.ArgumentParser(
        "python -m ecgbio_plugins.embedding.training",
        description="Train the embedding, and calibrate it on people who are held out.",
    )
    parser.add_argument("out", type=Path, help="the weights file to write")
    parser.add_argument(
        "--data", nargs="+", help=f"sets, folders or manifests (default: {' '.join(_DEFAULT_DATA)})"
    )
    parser.add_argument(
        "--calibrate",
        nargs="+",
        metavar="DATA",
        help="other people, on whom the thresholds must also hold",
    )
    parser.add_argument("--steps", type=int, default=1500, help="for each network")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args(arguments)
    try:
        _train(options)
    except (EcgbioError, OSError) as error:
        parser.exit(2, f"error: {error}\n")
    print(f"Wrote {options.out}. In a spec: `extract: {{embedding: {{weights: PATH}}}}`")


if __name__ == "__main__":
    main()
