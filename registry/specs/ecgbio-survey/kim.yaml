name: kim
description: Measures of QRS and T as shares of the cycle, without the P wave.
citation: Kim et al. 2005.
preprocess:
  - bandpass: {low_hz: 1, high_hz: 40}
  - qrs
  - outliers
extract:
  wave-measures:
    intervals: [[q, r], [r, s], [r, t], [r, t_end]]
    heights: [[r, q], [r, s], [t, qrs_onset]]
    per_cycle: true
classify: lda
