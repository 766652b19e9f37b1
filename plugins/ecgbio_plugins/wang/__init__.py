"""Wang et al. 2008: fiducial and appearance features, and AC/DCT."""

import ecgbio
from ecgbio_plugins import specs


@ecgbio.hookimpl
def ecgbio_plugin() -> ecgbio.Plugin:
    return ecgbio.Plugin(
        api=1,
        extractors={
            "fiducial": f"{__name__}.extractors:Fiducial",
            "ac-dct": f"{__name__}.extractors:AcDct",
        },
        papers={"wang": f"{__name__}.paper:Wang"},
        specs=specs(
            "fiducial-temporal",
            "fiducial",
            "beat-pca",
            "beat-lda",
            "fiducial-pca-concat",
            "hierarchical",
            "ac-dct",
        ),
    )
