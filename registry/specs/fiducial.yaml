name: fiducial
description: 15 intervals and 6 amplitudes, Wilks' lambda, LDA.
citation: Wang, Agrafioti, Hatzinakos and Plataniotis 2008.
preprocess:
  - bandpass: {low_hz: 1, high_hz: 40}
  - qrs
  - outliers: {ends: true}
extract: fiducial
project: [wilks]
classify: lda
decide: vote
