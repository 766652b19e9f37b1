"""Six methods, following their descriptions in Agrafioti, Gao and Hatzinakos's survey."""

from pathlib import Path

import ecgbio


@ecgbio.hookimpl
def ecgbio_plugin() -> ecgbio.Plugin:
    return ecgbio.Plugin(
        api=1,
        extractors={
            "wavelet-details": "ecgbio_survey.chan:WaveletDetails",
            "spectrogram": "ecgbio_survey.odinaka:Spectrogram",
            "wavelet-ica": "ecgbio_survey.ye:WaveletIca",
            "ar-psd": "ecgbio_survey.ghofrani:ArPsd",
            "heart-vector": "ecgbio_survey.wuebbeler:HeartVector",
        },
        classifiers={
            "wavelet-distance": "ecgbio_survey.chan:WaveletDistance",
            "likelihood-ratio": "ecgbio_survey.odinaka:LikelihoodRatio",
            "ziv-merhav": "ecgbio_survey.coutinho:ZivMerhav",
        },
        specs=Path(__file__).parent.glob("specs/*.yaml"),
    )
