name: pattern-nn
description: Local binary patterns, nearest neighbour.
citation: Tseng, Lee and Chen.
preprocess:
  - bandpass: {low_hz: 1, high_hz: 40}
  - resample: {fs: 50}
extract: pattern
classify: nearest
