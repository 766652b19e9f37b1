name: chan
description: Wavelet distance between mean beats.
citation: Chan et al. 2008.
preprocess:
  - bandpass: {low_hz: 1, high_hz: 40}
  - qrs
  - outliers
extract: wavelet-details
classify: wavelet-distance
