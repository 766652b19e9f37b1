"""Agrafioti, Gao and Hatzinakos 2011: AC/LDA with a generic population."""

import ecgbio
from ecgbio_plugins import specs


@ecgbio.hookimpl
def ecgbio_plugin() -> ecgbio.Plugin:
    return ecgbio.Plugin(
        api=1,
        extractors={"autocorrelation": f"{__name__}.stages:Autocorrelation"},
        classifiers={"personal-lda": f"{__name__}.stages:PersonalLda"},
        papers={"agrafioti": f"{__name__}.paper:Agrafioti"},
        specs=specs("ac-lda"),
    )
