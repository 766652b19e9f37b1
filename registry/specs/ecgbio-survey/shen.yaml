name: shen
description: QRS templates name candidates; a network on seven measures decides.
citation: Shen et al. 2002.
preprocess:
  - bandpass: {low_hz: 1, high_hz: 40}
  - qrs
  - outliers
fuse:
  hierarchical: {refit: false}
branches:
  - extract:
      beat: {before_s: 0.06, after_s: 0.08}
    classify:
      nearest: {metric: correlation}
  - extract:
      wave-measures:
        intervals: [[q, s], [qrs_onset, t_end]]
        heights: [[r, q], [r, s], [t, s]]
        slopes: [[r, s]]
        qrs_shape: [area]
    project: [scale]
    classify: backprop-net
