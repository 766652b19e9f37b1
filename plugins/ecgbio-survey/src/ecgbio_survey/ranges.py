"""Types of parameters whose range ecgbio checks when it reads a spec."""

from typing import Annotated

from annotated_types import Ge, Gt, Interval

Positive = Annotated[float, Gt(0)]
Count = Annotated[int, Ge(1)]
Share = Annotated[float, Interval(gt=0, le=1)]
