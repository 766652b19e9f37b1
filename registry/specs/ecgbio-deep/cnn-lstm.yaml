name: cnn-lstm
description: Convolutions and an LSTM on each beat, and a cosine. Needs training.
preprocess:
  - bandpass: {low_hz: 1, high_hz: 40}
  - qrs
  - outliers
extract: cnn-lstm
classify: cosine
