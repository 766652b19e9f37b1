"""What a plugin makes of one fixed signal, so that a gallery notices when that changes.

A plugin may load weights that no parameter names. Its rows then change without any sign in the
spec, and the gallery would only reject its people.
"""

from collections.abc import Sequence

import numpy as np

from ecgbio._pipeline.extraction import Extraction, Runner
from ecgbio._pipeline.spec import Chain, Spec
from ecgbio._plugins.discovery import catalog
from ecgbio._types.features import Array
from ecgbio._types.recording import Recording

# Galleries store the rows of this signal, so it must never change.
_FS, _SECONDS, _RR_S = 250, 20, 0.83
_WAVES = [(-0.16, 0.022, 0.12), (0, 0.01, 1), (0.026, 0.01, -0.25), (0.26, 0.045, 0.3)]
"""P, R, S and T: the time and the width in seconds, and the height in millivolts."""
_FEATURES_KEPT = 64
_TOLERANCE = 0.01  # of the row's length; far above the rounding of another processor


def _signal(n_leads: int) -> Recording:
    times = np.arange(_FS * _SECONDS) / _FS
    from_peak = (times % _RR_S) - _RR_S / 2
    x = sum(size * np.exp(-0.5 * ((from_peak - at) / width) ** 2) for at, width, size in _WAVES)
    x = x + 0.01 * np.sin(times**3)  # a ripple, since a level stretch counts as a stuck sensor
    return Recording(np.outer(1 + np.arange(n_leads) / 2, x), _FS, unit="mV")


def _mean_row(chain: Chain, n_leads: int) -> Array | None:
    try:
        row = Extraction(_signal(n_leads)).run(Runner(chain))[0].values.mean(axis=0)
    except Exception:  # a stage need not accept this signal
        return None
    return row[:: len(row) // _FEATURES_KEPT + 1]


def _alike(a: Sequence[float] | Array, b: Array) -> bool:
    return len(a) == len(b) and bool(np.linalg.norm(a - b) <= _TOLERANCE * np.linalg.norm(a))


def sample_rows(spec: Spec) -> list[list[float] | None]:
    """Return each extractor's mean row, or None where it is ours or is not repeatable."""
    rows: list[list[float] | None] = []
    for chain in spec.chains():
        packages = {catalog().find(step.kind, step.name).plugin.package for step in chain}
        first = None if packages == {"ecgbio"} else _mean_row(chain, spec.leads)
        second = None if first is None else _mean_row(chain, spec.leads)
        repeatable = first is not None and second is not None and _alike(first, second)
        rows.append(first.tolist() if first is not None and repeatable else None)
    return rows


def changed_extractor(spec: Spec, recorded: Sequence[Sequence[float] | None]) -> str | None:
    """Return the name of an extractor whose rows are no longer those that were recorded."""
    for chain, then in zip(spec.chains(), recorded, strict=False):
        now = None if then is None else _mean_row(chain, spec.leads)
        if then is not None and now is not None and not _alike(then, now):
            return chain[-1].name
    return None
