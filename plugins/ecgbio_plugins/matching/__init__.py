"""Projections, classifiers and fusers that several methods use, and scikit-learn's."""

import ecgbio


@ecgbio.hookimpl
def ecgbio_plugin() -> ecgbio.Plugin:
    return ecgbio.Plugin(
        api=1,
        projections={
            "scale": f"{__name__}.projections:Scale",
            "pca": f"{__name__}.projections:Pca",
            "lda": f"{__name__}.projections:Lda",
            "wilks": f"{__name__}.wilks:Wilks",
            "sklearn": f"{__name__}.estimators:Transformer",
        },
        classifiers={
            "nearest": f"{__name__}.classifiers:Nearest",
            "cosine": f"{__name__}.classifiers:Cosine",
            "lda": f"{__name__}.classifiers:Lda",
            "svm": f"{__name__}.classifiers:Svm",
            "logreg": f"{__name__}.classifiers:LogisticRegression",
            "sklearn": f"{__name__}.estimators:Estimator",
        },
        fusers={
            "concat": f"{__name__}.fusers:Concat",
            "sum": f"{__name__}.fusers:Sum",
            "vote": f"{__name__}.fusers:Vote",
            "hierarchical": f"{__name__}.hierarchy:Hierarchical",
        },
    )
