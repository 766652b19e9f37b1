"""Tseng, Lee and Chen: global shape, local patterns and GA-BPNN."""

import ecgbio
from ecgbio_plugins import specs


@ecgbio.hookimpl
def ecgbio_plugin() -> ecgbio.Plugin:
    return ecgbio.Plugin(
        api=1,
        extractors={
            "shape": f"{__name__}.extractors:Shape",
            "pattern": f"{__name__}.extractors:Pattern",
        },
        classifiers={
            "rank-distance": f"{__name__}.classifiers:RankDistance",
            "gabpnn": f"{__name__}.classifiers:GaBpnn",
        },
        papers={"tseng": f"{__name__}.paper:Tseng"},
        specs=specs(
            "shape-nn",
            "pattern-nn",
            "shape-gabpnn",
            "pattern-gabpnn",
            "hierarchical-nn-gabpnn",
            "hierarchical-gabpnn",
            "rbp",
        ),
    )
