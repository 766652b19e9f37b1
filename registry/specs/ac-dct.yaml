name: ac-dct
description: DCT of the autocorrelation of 5 s windows, nearest neighbour.
citation: Wang, Agrafioti, Hatzinakos and Plataniotis 2008.
preprocess:
  - bandpass: {low_hz: 1, high_hz: 40}
extract: ac-dct
classify: nearest
decide: vote
