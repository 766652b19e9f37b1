name: fiducial-pca-concat
description: Fiducial and PCA features joined, Wilks' lambda, LDA.
citation: Wang, Agrafioti, Hatzinakos and Plataniotis 2008.
preprocess:
  - bandpass: {low_hz: 1, high_hz: 40}
  - qrs
  - outliers: {ends: true}
fuse: concat
branches:
  - extract: fiducial
  - extract: beat
    project:
      - pca: {variance: 0.99}
project: [wilks]
classify: lda
decide: vote
