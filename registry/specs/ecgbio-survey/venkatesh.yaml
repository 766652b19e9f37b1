name: venkatesh
description: Discriminants of fiducial measures name candidates; time warping decides.
citation: Venkatesh and Jayaraman 2010.
preprocess:
  - bandpass: {low_hz: 1, high_hz: 40}
  - qrs
  - outliers
fuse:
  hierarchical: {refit: true, top: 3}
branches:
  - extract:
      wave-measures:
        intervals: [[p, r], [q, r], [r, s], [r, t]]
        heights: [[p, p_onset], [r, q], [r, s], [t, qrs_onset]]
    project: [lda]
    classify: nearest
  - extract:
      beat: {before_s: 0.25, after_s: 0.4, fs: 125}
    classify: warped-template
