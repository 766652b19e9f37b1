name: rbp
description: Ranks of binary patterns between neighbouring samples.
citation: Tseng, Lee and Chen.
preprocess:
  - bandpass: {low_hz: 1, high_hz: 40}
  - resample: {fs: 25}
extract:
  pattern: {distances: [1], bits: 8}
classify: rank-distance
