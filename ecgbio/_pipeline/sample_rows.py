"""What a stage makes of one fixed input, so that weights and galleries notice when that changes.

A network's code may be edited, or a plugin may load weights that no parameter names. Its rows then
change without any sign in the spec, and thresholds that were set before would be wrong.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ecgbio._pipeline.extraction import Extraction, Runner
from ecgbio._pipeline.spec import Chain, Spec
from ecgbio._plugins.discovery import catalog
from ecgbio._plugins.steps import Step
from ecgbio._types.features import Array
from ecgbio._types.recording import Recording

# Galleries and weights store the rows of these inputs, so they must never change.
_FS, _SECONDS, _RR_S = 250, 20, 0.83
_WAVES = [(-0.16, 0.022, 0.12), (0, 0.01, 1), (0.026, 0.01, -0.25), (0.26, 0.045, 0.3)]
"""P, R, S and T: the time and the width in seconds, and the height in millivolts."""
_FEATURES_KEPT = 64
_LEADS, _ROWS, _PEOPLE = 12, 12, 3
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
    return _thinned(row)


def _thinned(row: Array) -> Array:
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


def _output(step: Step, width: int) -> Array:
    """Run one trained stage by itself: an extractor on the signal, another on rows this wide."""
    stage = step.build()
    if step.kind == "extractor":
        marked = _signal(_LEADS).replace(peaks_s=np.arange(_RR_S / 2, _SECONDS, _RR_S))
        return _thinned(stage.extract(marked).values.mean(axis=0))
    rows = np.sin(np.arange(_ROWS * width) ** 2).reshape(_ROWS, width)
    stage.fit(rows[::2], np.arange(_ROWS // 2) % _PEOPLE)
    return _thinned(np.ravel((stage.score if step.kind == "classifier" else stage.transform)(rows)))


def sample_output(step: Step, width: int) -> dict[str, Any] | None:
    """Return what to keep with a stage's weights, or None if it gives no repeatable output.

    A stage that goes on learning from the enrolled people brings no thresholds, and has none.
    """
    if step.kind == "fuser" or (step.kind != "extractor" and getattr(step.stage, "learns", False)):
        return None
    try:
        first, second = _output(step, width), _output(step, width)
    except Exception:  # a stage need not accept this input
        return None
    return {"width": width, "output": first.tolist()} if _alike(first, second) else None


def gives_sample_output(step: Step, sample: Mapping[str, Any]) -> bool:
    """Tell whether a stage still gives what `sample_output` kept."""
    return _alike(sample["output"], _output(step, sample["width"]))
