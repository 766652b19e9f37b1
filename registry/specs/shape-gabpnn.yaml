name: shape-gabpnn
description: Mean of ten R-R intervals, GA-BPNN.
citation: Tseng, Lee and Chen.
preprocess:
  - bandpass: {low_hz: 1, high_hz: 40}
  - qrs
extract: shape
classify: gabpnn
