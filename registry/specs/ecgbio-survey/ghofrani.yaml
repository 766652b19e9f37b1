name: ghofrani
description: Autoregressive and spectral features, nearest neighbour.
citation: Ghofrani and Bostani 2010.
preprocess:
  - bandpass: {low_hz: 1, high_hz: 40}
  - resample: {fs: 100}
extract: ar-psd
project: [scale]
classify: nearest
