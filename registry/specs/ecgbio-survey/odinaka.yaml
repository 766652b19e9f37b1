name: odinaka
description: Spectrogram bins chosen by relative entropy, likelihood ratio.
citation: Odinaka et al. 2010.
preprocess:
  - bandpass: {low_hz: 1, high_hz: 40}
  - qrs
  - outliers
extract: spectrogram
classify: likelihood-ratio
