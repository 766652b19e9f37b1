name: ac-lda
description: 100 ms of autocorrelation, one LDA per person against a population.
citation: Agrafioti, Gao and Hatzinakos 2011.
preprocess:
  - bandpass: {low_hz: 0.5, high_hz: 40, order: 4}
extract: autocorrelation
classify:
  personal-lda: {population: auto}
