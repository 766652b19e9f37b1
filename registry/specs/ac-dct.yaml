name: ac-dct
description: DCT of the autocorrelation of 5 s windows, nearest neighbour.
citation: Wang, Agrafioti, Hatzinakos and Plataniotis 2008.
preprocess:
  - bandpass: {low_hz: 1, high_hz: 40, order: 2}
  - notch
extract: ac-dct
project: [scale]
classify: nearest
decide: vote
