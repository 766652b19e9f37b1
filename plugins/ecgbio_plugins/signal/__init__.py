"""Filters, the quality gate, beat detection and plain segmentation.

Modules write `scipy.signal.x` in full, which loads it on first use: a cached run never does.
"""

import ecgbio

_STAGES = f"{__name__}.stages"


@ecgbio.hookimpl
def ecgbio_plugin() -> ecgbio.Plugin:
    return ecgbio.Plugin(
        api=1,
        preprocessors={
            "quality": f"{__name__}.gate:Quality",
            "bandpass": f"{_STAGES}:Bandpass",
            "notch": f"{_STAGES}:Notch",
            "resample": f"{_STAGES}:Resample",
            "lead": f"{_STAGES}:Lead",
            "qrs": f"{_STAGES}:Qrs",
            "outliers": f"{_STAGES}:Outliers",
        },
        extractors={"beat": f"{_STAGES}:Beat"},
    )
