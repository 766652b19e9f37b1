name: zhang
description: Fourteen intervals and amplitudes, PCA, a Bayes classifier.
citation: Zhang and Wei 2006.
preprocess:
  - bandpass: {low_hz: 1, high_hz: 40}
  - qrs
  - outliers
extract:
  wave-measures:
    intervals:
      [[p_onset, p_end], [p_onset, qrs_onset], [qrs_onset, qrs_end], [q, r], [r, s], [r, t],
       [t, t_end], [qrs_onset, t_end]]
    heights:
      [[p, p_onset], [q, qrs_onset], [r, qrs_onset], [s, qrs_onset], [qrs_end, qrs_onset],
       [t, qrs_onset]]
project:
  - scale
  - pca: {variance: 0.99}
classify: gaussian-bayes
