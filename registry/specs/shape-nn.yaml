name: shape-nn
description: Mean of ten R-R intervals, nearest neighbour.
citation: Tseng, Lee and Chen.
preprocess:
  - bandpass: {low_hz: 1, high_hz: 40}
  - qrs
extract: shape
classify: nearest
