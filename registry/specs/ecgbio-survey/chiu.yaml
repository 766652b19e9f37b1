name: chiu
description: The wavelet transform of 128 samples around R, Euclidean distance.
citation: Chiu et al. 2008.
preprocess:
  - bandpass: {low_hz: 1, high_hz: 40}
  - qrs
  - outliers
extract:
  beat: {before_s: 0.172, after_s: 0.34, fs: 250}  # 43 samples before R, and 84 after it
project: [wavelet-bands]
classify: nearest
