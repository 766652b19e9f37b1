name: tawfik
description: QRS and T at a constant QT, cosine transform, a neural network.
citation: Tawfik et al. 2010.
preprocess:
  - bandpass: {low_hz: 1, high_hz: 40}
  - qrs
  - outliers
extract:
  stretched-waves: {waves: [qrs, t], t_end: measured}
project: [cosine-terms, scale]
classify: backprop-net
