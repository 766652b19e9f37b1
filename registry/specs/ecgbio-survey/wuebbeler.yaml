name: wuebbeler
description: The heart vector of leads I and II and its derivatives, nearest neighbour.
citation: Wübbeler et al. 2007.
leads: 2
preprocess:
  - bandpass: {low_hz: 1, high_hz: 40}
  - qrs: {upright: false}
extract: heart-vector
classify:
  nearest: {metric: cityblock}
