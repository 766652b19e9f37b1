"""The pretrained default: a small network on the averaged heartbeat."""

import ecgbio
from ecgbio_plugins import specs


@ecgbio.hookimpl
def ecgbio_plugin() -> ecgbio.Plugin:
    return ecgbio.Plugin(
        api=1,
        extractors={"embedding": f"{__name__}.stages:Embedding"},
        classifiers={"cosine-size": f"{__name__}.stages:CosineSize"},
        specs=specs("embedding"),
    )
