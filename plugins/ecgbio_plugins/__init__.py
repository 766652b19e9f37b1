"""The plugins that ship with ecgbio. Like any other plugin, they use only its public names."""

from pathlib import Path
from typing import Annotated

from annotated_types import Ge, Gt, Interval

# Types for the parameters of stages. A spec with a value outside these limits is refused.
Positive = Annotated[float, Gt(0)]
NotNegative = Annotated[float, Ge(0)]
Count = Annotated[int, Ge(1)]
Share = Annotated[float, Interval(gt=0, le=1)]


def specs(*names: str) -> list[Path]:
    """Return the paths of shipped specs: in the installed package, or in a checkout's registry."""
    package = Path(__file__).parent
    folder = package / "specs"
    if not folder.is_dir():
        checkout = package.parents[1]
        folder = checkout / "registry" / "specs"
    return [folder / f"{name}.yaml" for name in names]
