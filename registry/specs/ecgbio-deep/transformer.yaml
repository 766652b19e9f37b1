name: transformer
description: A small transformer on each beat, and a cosine. Needs training.
preprocess:
  - bandpass: {low_hz: 1, high_hz: 40}
  - qrs
  - outliers
extract: transformer
classify: cosine
