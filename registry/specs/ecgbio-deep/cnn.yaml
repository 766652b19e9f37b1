name: cnn
description: A small convolutional network on each beat, and a cosine. Needs training.
preprocess:
  - bandpass: {low_hz: 1, high_hz: 40}
  - qrs
  - outliers
extract: cnn
classify: cosine
