"""Seventeen methods, following their descriptions in Agrafioti, Gao and Hatzinakos's survey."""

from pathlib import Path

import ecgbio


@ecgbio.hookimpl
def ecgbio_plugin() -> ecgbio.Plugin:
    return ecgbio.Plugin(
        api=1,
        preprocessors={"wavelet-scales": "ecgbio_survey.fatemian:WaveletScales"},
        extractors={
            "wave-measures": "ecgbio_survey.fiducial:WaveMeasures",
            "stretched-waves": "ecgbio_survey.fiducial:StretchedWaves",
            "chan-beat": "ecgbio_survey.chan:ChanBeat",
            "wavelet-details": "ecgbio_survey.chan:WaveletDetails",
            "spectrogram": "ecgbio_survey.odinaka:Spectrogram",
            "wavelet-ica": "ecgbio_survey.ye:WaveletIca",
            "ar-psd": "ecgbio_survey.ghofrani:ArPsd",
            "heart-vector": "ecgbio_survey.wuebbeler:HeartVector",
            "linear-cepstra": "ecgbio_survey.li:LinearCepstra",
        },
        projections={
            "wavelet-bands": "ecgbio_survey.transforms:WaveletBands",
            "cosine-terms": "ecgbio_survey.transforms:CosineTerms",
            "section-spectra": "ecgbio_survey.transforms:SectionSpectra",
            "hermite-terms": "ecgbio_survey.transforms:HermiteTerms",
        },
        classifiers={
            "backprop-net": "ecgbio_survey.classifiers:BackpropNet",
            "gaussian-bayes": "ecgbio_survey.classifiers:GaussianBayes",
            "wavelet-distance": "ecgbio_survey.chan:WaveletDistance",
            "likelihood-ratio": "ecgbio_survey.odinaka:LikelihoodRatio",
            "ziv-merhav": "ecgbio_survey.coutinho:ZivMerhav",
            "warped-template": "ecgbio_survey.venkatesh:WarpedTemplate",
            "adapted-mixture": "ecgbio_survey.li:AdaptedMixture",
        },
        papers={"chan": "ecgbio_survey.chan:Chan"},
        specs=Path(__file__).parent.glob("specs/*.yaml"),
    )
