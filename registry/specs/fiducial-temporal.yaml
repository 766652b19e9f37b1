name: fiducial-temporal
description: 15 intervals, Wilks' lambda, LDA.
citation: Wang, Agrafioti, Hatzinakos and Plataniotis 2008.
preprocess:
  - bandpass: {low_hz: 1, high_hz: 40}
  - qrs
  - outliers: {ends: true}
extract:
  fiducial: {amplitudes: false}
project: [wilks]
classify: lda
decide: vote
