"""What a stage makes of one fixed input, so that weights and galleries notice when that changes.

A network's code may be edited, or a plugin may load weights that no parameter names. Its rows then
change without any sign in the spec, and thresholds that were set before would be wrong.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ecgbio._pipeline.extraction import Extraction, Runner
from ecgbio._pipeline.spec import Chain, Spec
from ecgbio._plugins.discovery import catalog
from ecgbio._plugins.steps import Step
from ecgbio._types.features import Array
from ecgbio._types.recording import Recording


class _Wave(NamedTuple):
    """One bell-shaped wave of a heartbeat. Its time is counted from the R peak."""

    time_s: float
    width_s: float
    height_mv: float


# Galleries and weights store the rows of these inputs, so they must never change.
_FS = 250
_SECONDS = 20
_RR_S = 0.83
_WAVES = [
    _Wave(-0.16, 0.022, 0.12),  # P
    _Wave(0, 0.01, 1),  # R
    _Wave(0.026, 0.01, -0.25),  # S
    _Wave(0.26, 0.045, 0.3),  # T
]
_LEADS = 12  # of the signal for a trained extractor
_ROWS = 12  # for any other trained stage
_PEOPLE = 3  # among whom those rows are dealt out
_FEATURES_KEPT = 64
_TOLERANCE = 0.01  # of the row's length; far above the rounding of another processor


def _signal(n_leads: int) -> Recording:
    times = np.arange(_FS * _SECONDS) / _FS
    from_peak = (times % _RR_S) - _RR_S / 2
    beats = sum(
        wave.height_mv * np.exp(-0.5 * ((from_peak - wave.time_s) / wave.width_s) ** 2)
        for wave in _WAVES
    )
    ripple = 0.01 * np.sin(times**3)  # since a level stretch counts as a stuck sensor
    lead_gains = 1 + np.arange(n_leads) / 2
    return Recording(np.outer(lead_gains, beats + ripple), _FS, unit="mV")


def _mean_row(chain: Chain, n_leads: int) -> Array | None:
    try:
        features = Extraction(_signal(n_leads)).run(Runner(chain)).output
        row = features.values.mean(axis=0)
    except Exception:  # a stage need not accept this signal
        return None
    return _thinned(row)


def _thinned(row: Array) -> Array:
    """Keep at most `_FEATURES_KEPT` values, evenly spaced."""
    stride = len(row) // _FEATURES_KEPT + 1
    return row[::stride]


def _alike(reference: Sequence[float] | Array, row: Array) -> bool:
    if len(reference) != len(row):
        return False
    return bool(np.linalg.norm(reference - row) <= _TOLERANCE * np.linalg.norm(reference))


def sample_rows(spec: Spec) -> list[list[float] | None]:
    """Return each extractor's mean row, or None where it is ours or is not repeatable."""
    return [_sample_row(chain, spec.leads) for chain in spec.chains()]


def _sample_row(chain: Chain, n_leads: int) -> list[float] | None:
    packages = {catalog().find(step.kind, step.name).plugin.package for step in chain}
    if packages == {"ecgbio"}:
        return None
    first = _mean_row(chain, n_leads)
    if first is None:
        return None
    second = _mean_row(chain, n_leads)
    if second is None or not _alike(first, second):
        return None
    return first.tolist()


def changed_extractor(spec: Spec, recorded: Sequence[Sequence[float] | None]) -> str | None:
    """Return the name of an extractor whose rows are no longer those that were recorded."""
    for chain, recorded_row in zip(spec.chains(), recorded, strict=False):
        if recorded_row is None:
            continue
        row = _mean_row(chain, spec.leads)
        if row is not None and not _alike(recorded_row, row):
            return chain[-1].name
    return None


def _output(step: Step, width: int) -> Array:
    """Run one trained stage by itself: an extractor on the signal, another on rows this wide."""
    stage = step.build()
    if step.kind == "extractor":
        marked = _signal(_LEADS).replace(peaks_s=np.arange(_RR_S / 2, _SECONDS, _RR_S))
        return _thinned(stage.extract(marked).values.mean(axis=0))
    rows = np.sin(np.arange(_ROWS * width) ** 2).reshape(_ROWS, width)
    enrolled = rows[::2]
    stage.fit(enrolled, np.arange(len(enrolled)) % _PEOPLE)
    output = stage.score(rows) if step.kind == "classifier" else stage.transform(rows)
    return _thinned(np.ravel(output))


def sample_output(step: Step, width: int) -> dict[str, Any] | None:
    """Return what to keep with a stage's weights, or None if it gives no repeatable output.

    A stage that goes on learning from the enrolled people brings no thresholds, and has none.
    """
    goes_on_learning = step.kind != "extractor" and getattr(step.stage, "learns", False)
    if step.kind == "fuser" or goes_on_learning:
        return None
    try:
        first, second = _output(step, width), _output(step, width)
    except Exception:  # a stage need not accept this input
        return None
    return {"width": width, "output": first.tolist()} if _alike(first, second) else None


def gives_sample_output(step: Step, sample: Mapping[str, Any]) -> bool:
    """Tell whether a stage still gives what `sample_output` kept."""
    return _alike(sample["output"], _output(step, sample["width"]))
