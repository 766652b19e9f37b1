name: palaniappan
description: Five measures of the QRS and its form factor, a neural network.
citation: Palaniappan and Krishnan 2004.
preprocess:
  - bandpass: {low_hz: 1, high_hz: 40}
  - qrs
  - outliers
extract:
  wave-measures:
    intervals: [[q, r], [r, s]]
    heights: [[r, qrs_onset], [r, q], [r, s]]
    qrs_shape: [form_factor]
project: [scale]
classify:
  backprop-net: {units: 30}
