"""Sahadat, Jacobs and Morshed 2014: a short template and logistic regression."""

import ecgbio
from ecgbio_plugins import specs


@ecgbio.hookimpl
def ecgbio_plugin() -> ecgbio.Plugin:
    return ecgbio.Plugin(
        api=1,
        preprocessors={"equiripple": f"{__name__}.stages:Equiripple"},
        extractors={"template": f"{__name__}.stages:Template"},
        papers={"sahadat": f"{__name__}.paper:Sahadat"},
        specs=specs("template-logreg", "template-pca-logreg"),
    )
