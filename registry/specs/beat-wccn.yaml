name: beat-wccn
description: Averaged beats, whitened by how training people change between visits, and a cosine.
preprocess:
  - bandpass: {low_hz: 1, high_hz: 40}
  - qrs
  - outliers
extract: averaged-beat
project: [wccn]
classify: cosine
