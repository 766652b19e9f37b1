name: beat-lda
description: 800 ms beats, LDA projection, nearest neighbour.
citation: Wang, Agrafioti, Hatzinakos and Plataniotis 2008.
preprocess:
  - bandpass: {low_hz: 1, high_hz: 40}
  - qrs
  - outliers: {ends: true}
extract: beat
project: [lda]
classify: nearest
decide: vote
