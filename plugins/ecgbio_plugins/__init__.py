"""The plugins that ship with ecgbio. They use only its public names, as anybody's must."""

from pathlib import Path
from typing import Annotated

from annotated_types import Ge, Gt, Interval

Positive = Annotated[float, Gt(0)]
NotNegative = Annotated[float, Ge(0)]
Count = Annotated[int, Ge(1)]
Share = Annotated[float, Interval(gt=0, le=1)]


def specs(*names: str) -> list[Path]:
    """Return shipped specs: inside the package when installed, or in a checkout's registry."""
    here = Path(__file__).parent
    folder = here / "specs" if (here / "specs").is_dir() else here.parents[1] / "registry" / "specs"
    return [folder / f"{name}.yaml" for name in names]
