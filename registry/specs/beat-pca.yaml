name: beat-pca
description: 800 ms beats, PCA, nearest neighbour.
citation: Wang, Agrafioti, Hatzinakos and Plataniotis 2008.
preprocess:
  - bandpass: {low_hz: 1, high_hz: 40}
  - qrs
  - outliers: {ends: true}
extract: beat
project:
  - pca: {variance: 0.99}
classify: nearest
decide: vote
