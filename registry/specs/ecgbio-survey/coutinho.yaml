name: coutinho
description: Quantised beats, Ziv-Merhav cross parsing.
citation: Coutinho et al. 2010.
preprocess:
  - bandpass: {low_hz: 1, high_hz: 40}
  - qrs
  - outliers
extract:
  beat: {before_s: 0.2, after_s: 0.4, fs: 125}
classify:
  ziv-merhav: {relative: true}
