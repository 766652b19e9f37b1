name: saechia
description: The spectra of P, QRS and T at fixed durations, a neural network.
citation: Saechia et al. 2005.
preprocess:
  - bandpass: {low_hz: 1, high_hz: 40}
  - qrs
  - outliers
extract: stretched-waves
project:
  - section-spectra: {sections: 3}
  - scale
classify: backprop-net
