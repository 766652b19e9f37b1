"""Showing a pipeline only a few beats of a recording."""

from dataclasses import dataclass

import numpy as np

from ecgbio._pipeline.spec import Chain, Spec
from ecgbio._plugins.stages import Preprocessor
from ecgbio._plugins.steps import Step, make_step
from ecgbio._types.errors import EcgbioError, UnusableSignal
from ecgbio._types.recording import Recording

_CLEAR_OF_QRS_S = 0.1  # a cut this far from an R peak leaves out the whole of its QRS complex
_LEAD_IN_S = 0.5  # a beat that comes sooner after the start may lack its P wave


@dataclass
class FirstBeats(Preprocessor):
    """Crops a recording to its first whole beats, up to the QRS complexes on either side.

    Args:
        count: How many beats to keep. A recording that has fewer keeps them all.
    """

    count: int

    def process(self, recording: Recording) -> Recording:
        peaks = recording.peaks_s
        if peaks is None:
            raise EcgbioError("beats cannot be counted, because this pipeline's gate marks none")
        is_undamaged = recording.trusts(np.column_stack([peaks, peaks]))
        kept = peaks[(peaks >= _LEAD_IN_S) & is_undamaged][: self.count]
        if not len(kept):
            raise UnusableSignal("too few beats: none is whole and undamaged")
        earlier, later = peaks[peaks < kept[0]], peaks[peaks > kept[-1]]
        start_s = np.max(earlier + _CLEAR_OF_QRS_S, initial=0)
        end_s = np.min(later - _CLEAR_OF_QRS_S, initial=recording.seconds)
        start_s = round(start_s * recording.fs) / recording.fs  # the time of a whole sample
        # The dropped stretches that overlap the crop are clipped to it, and timed from its start.
        dropped = tuple(
            (max(start, start_s) - start_s, min(end, end_s) - start_s, reason)
            for start, end, reason in recording.dropped
            if start < end_s and end > start_s
        )
        return recording.crop(start_s, end_s).replace(peaks_s=kept - start_s, dropped=dropped)


def chains_for(spec: Spec, beats: int | None) -> list[Chain]:
    """Return a spec's chains, limited to a number of beats.

    The cut comes after the gate, which needs several beats to tell an ECG from noise.
    """
    if beats is None:
        return spec.chains()
    gate = spec.gate or make_step("preprocessor", "qrs", {"upright": False})
    cut = Step("preprocessor", "first-beats", FirstBeats, {"count": beats})
    return list(spec.root.chains((gate, cut)))
