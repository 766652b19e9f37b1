"""Projections, classifiers and fusers that several methods use, and scikit-learn's.

It also holds `beat-wccn`, the simplest pipeline that learns from training people.
"""

import ecgbio
from ecgbio_plugins import specs


@ecgbio.hookimpl
def ecgbio_plugin() -> ecgbio.Plugin:
    return ecgbio.Plugin(
        api=1,
        extractors={"averaged-beat": f"{__name__}.averaging:AveragedBeat"},
        projections={
            "scale": f"{__name__}.projections:Scale",
            "pca": f"{__name__}.projections:Pca",
            "lda": f"{__name__}.projections:Lda",
            "wilks": f"{__name__}.wilks:Wilks",
            "wccn": f"{__name__}.visits:Wccn",
            "sklearn": f"{__name__}.estimators:Transformer",
        },
        classifiers={
            "nearest": f"{__name__}.classifiers:Nearest",
            "cosine": f"{__name__}.classifiers:Cosine",
            "lda": f"{__name__}.classifiers:Lda",
            "svm": f"{__name__}.classifiers:Svm",
            "logreg": f"{__name__}.classifiers:LogisticRegression",
            "plda": f"{__name__}.visits:Plda",
            "score-norm": f"{__name__}.cohort:ScoreNorm",
            "sklearn": f"{__name__}.estimators:Estimator",
        },
        fusers={
            "concat": f"{__name__}.fusers:Concat",
            "sum": f"{__name__}.fusers:Sum",
            "learned": f"{__name__}.learned:Learned",
            "vote": f"{__name__}.fusers:Vote",
            "hierarchical": f"{__name__}.hierarchy:Hierarchical",
        },
        specs=specs("beat-wccn"),
    )
