name: resnet
description: A small residual network on each beat, and a cosine. Needs training.
preprocess:
  - bandpass: {low_hz: 1, high_hz: 40}
  - qrs
  - outliers
extract: resnet
classify: cosine
