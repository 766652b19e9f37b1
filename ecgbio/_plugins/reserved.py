"""Which of our own names give way to a plugin that uses the same name.

A plugin written for the first release was free to use any name but those listed here. So a name
that we added later must not take its place. Our stage is then called NAME@PACKAGE instead.
"""

OUR_PACKAGES = ("ecgbio", "ecgbio-deep", "ecgbio-survey")
OUR_MODULES = ("ecgbio", "ecgbio_plugins", "ecgbio_deep", "ecgbio_survey")

_FIRST_RELEASE = {
    "classifier": (
        "cosine cosine-size gabpnn lda likelihood-ratio logreg nearest personal-lda "
        "rank-distance sklearn svm wavelet-distance ziv-merhav"
    ),
    "extractor": (
        "ac-dct ar-psd autocorrelation beat embedding fiducial heart-vector pattern segment-ac "
        "shape spectrogram template wavelet-details wavelet-ica"
    ),
    "fuser": ("concat hierarchical sum vote"),
    "paper": ("agrafioti sahadat ste tseng wang"),
    "pipeline": (
        "ac-dct ac-lda beat-lda beat-pca chan coutinho embedding fiducial fiducial-pca-concat "
        "fiducial-temporal ghofrani hierarchical hierarchical-gabpnn hierarchical-nn-gabpnn "
        "odinaka pattern-gabpnn pattern-nn rbp shape-gabpnn shape-nn ste-ac-svm template-logreg "
        "template-pca-logreg wuebbeler ye"
    ),
    "preprocessor": ("bandpass equiripple lead notch outliers qrs quality resample ste-segments"),
    "projection": ("lda pca scale sklearn wilks"),
    "reader": ("edf mat npy text wav wfdb xlsx"),
    "source": (
        "cinc2016 cinc2017 cybhi ecgid folder heartprint ludb manifest mitdb nsrdb nsrdb-15min "
        "nsrdb-1min ptb ptbxl simulated"
    ),
}


def gives_way(package: str, kind: str, name: str) -> bool:
    """Tell whether this package's stage or pipeline yields its name to anybody else's."""
    return package in OUR_PACKAGES and name not in _FIRST_RELEASE.get(kind, "").split()


def qualified(name: str, package: str) -> str:
    """Return what a stage or pipeline is called after it gave way."""
    return f"{name}@{package}"


def unqualified(name: str) -> str:
    """Return the name that its package gave to a stage."""
    return name.partition("@")[0]
