name: kyoso
description: P duration, PQ, QRS and QT intervals, Mahalanobis distance.
citation: Kyoso and Uchiyama 2001.
preprocess:
  - bandpass: {low_hz: 1, high_hz: 40}
  - qrs
  - outliers
extract:
  wave-measures:
    intervals: [[p_onset, p_end], [p_onset, qrs_onset], [qrs_onset, qrs_end], [qrs_onset, t_end]]
classify: lda
