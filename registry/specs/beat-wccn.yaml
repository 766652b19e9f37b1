name: beat-wccn
description: Averaged beats, whitened by how training people change between visits, and a cosine.
preprocess:
  - bandpass: {low_hz: 1, high_hz: 40}
  - notch  # whitening would magnify any hum that the training people did not have
  - qrs
  - outliers
extract: averaged-beat
project: [wccn]
classify: cosine
