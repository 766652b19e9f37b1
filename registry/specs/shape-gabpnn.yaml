name: shape-gabpnn
description: Mean of ten R-R intervals, GA-BPNN.
citation: Tseng, Lee and Chen.
preprocess:
  - bandpass: {low_hz: 1, high_hz: 40}
  - qrs
extract: shape
classify:
  gabpnn:
    max_layers: 2
    connections: evolved
    size_cost: 0.15
    inherit: true
    population: 8
    generations: 12
    trial_steps: 40
    trial_batch: 32
    mutation: 0.8
