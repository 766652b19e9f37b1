"""The pretrained default: a small network on the averaged heartbeat."""

import ecgbio
from ecgbio_plugins import specs


@ecgbio.hookimpl
def ecgbio_plugin() -> ecgbio.Plugin:
    return ecgbio.Plugin(
        api=1,
        preprocessors={"quality-any-lead": f"{__name__}.leads:QualityAnyLead"},
        extractors={
            "embedding": f"{__name__}.stages:Embedding",
            "embedding-leads": f"{__name__}.leads:EmbeddingLeads",
            "new-embedding": f"{__name__}.stages:NewEmbedding",
        },
        classifiers={
            "cosine-size": f"{__name__}.cosine_size:CosineSize",
            "cosine-leads": f"{__name__}.leads:CosineLeads",
        },
        specs=specs(
            "embedding", "embedding-1", "embedding-leads", "embedding-wccn", "new-embedding"
        ),
    )
