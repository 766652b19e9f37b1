name: li
description: Hermite coefficients with a linear SVM, and cepstra with Gaussian mixtures, fused.
citation: Li and Narayanan 2010.
preprocess:
  - bandpass: {low_hz: 1, high_hz: 40}
  - qrs
  - outliers
fuse: sum
branches:
  - extract:
      beat: {before_s: 0.35, after_s: 0.35}
    project: [hermite-terms]
    classify:
      svm: {kernel: linear}
  - extract: linear-cepstra
    classify: adapted-mixture
