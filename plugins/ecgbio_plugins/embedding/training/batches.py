"""The front end's last steps, on many averaged beats at once and in single precision."""

import numpy as np

from ecgbio import Array
from ecgbio_plugins.embedding import frontend
from ecgbio_plugins.embedding.network import Ensemble

TIMES = frontend.BEAT_TIMES.astype(np.float32)
_NEAR_QRS = np.flatnonzero(np.abs(TIMES) < 4 * frontend.CENTRE_WIDTH_S)
_ROWS_AT_ONCE = 256


def sampled(beats: Array, times: Array) -> Array:
    """Interpolate each beat, shape (n, 288), at its own row of `times`."""
    last_place = len(TIMES) - 1.01  # so that each place has a sample to its right
    places = np.clip((times - TIMES[0]) * frontend.BEAT_HZ, 0, last_place)
    left = places.astype(np.int32)
    fractions = np.subtract(places, left, out=places)
    flat = beats.ravel()
    left += np.arange(len(beats), dtype=np.int32)[:, None] * len(TIMES)  # now indices into `flat`
    before = flat.take(left)
    return np.asarray(before + fractions * (flat[1:].take(left) - before))


def qrs_centres(beats: Array) -> Array:
    """Return `frontend.qrs_centre` of each beat, shape (n, 1)."""
    start, stop = _NEAR_QRS[0], _NEAR_QRS[-1] + 1
    following, previous = beats[:, start + 1 : stop + 1], beats[:, start - 1 : stop - 1]
    steep = (following - previous) ** 2
    times = TIMES[start:stop]
    centres = np.zeros((len(beats), 1), np.float32)
    for _ in range(frontend.CENTRE_ROUNDS):
        near = steep * np.exp((times - centres) ** 2 * (-0.5 / frontend.CENTRE_WIDTH_S**2))
        centres = (near @ times / (near.sum(axis=1) + 1e-30))[:, None]
    return centres


def input_times(rr_s: Array) -> Array:
    """Return `frontend.input_times` in single precision."""
    return frontend.input_times(rr_s).astype(np.float32)


def network_inputs(beats: Array, rr_s: Array) -> Array:
    """Return what the networks read, shape (n, 128), for beats that are not yet centred."""
    centred = sampled(beats, TIMES + qrs_centres(beats))
    return standardized(sampled(centred, input_times(rr_s)))


def standardized(rows: Array) -> Array:
    """Return `frontend.standardize` of the rows. A flat one, as from a loose lead, stays flat."""
    return frontend.standardize(rows.astype(float))


def outputs_of(ensemble: Ensemble, rows: Array) -> Array:
    """Run the networks on any number of inputs, a few at a time to bound the memory."""
    starts = range(0, len(rows), _ROWS_AT_ONCE)
    return np.vstack([ensemble.joined(rows[start : start + _ROWS_AT_ONCE]) for start in starts])
