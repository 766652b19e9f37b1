"""Energy and zero-crossing segmentation, autocorrelation and an SVM."""

import ecgbio
from ecgbio_plugins import specs


@ecgbio.hookimpl
def ecgbio_plugin() -> ecgbio.Plugin:
    return ecgbio.Plugin(
        api=1,
        preprocessors={"ste-segments": f"{__name__}.stages:SteSegments"},
        extractors={"segment-ac": f"{__name__}.stages:SegmentAutocorrelation"},
        papers={"ste": f"{__name__}.paper:Ste"},
        specs=specs("ste-ac-svm"),
    )
