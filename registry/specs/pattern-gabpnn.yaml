name: pattern-gabpnn
description: Local binary patterns, GA-BPNN.
citation: Tseng, Lee and Chen.
preprocess:
  - bandpass: {low_hz: 1, high_hz: 40}
  - resample: {fs: 50}
extract: pattern
classify:
  gabpnn:
    max_layers: 2
    connections: all  # cutting them costs these features about three points on Heartprint
    size_cost: 0.1
    inherit: true
    population: 8
    generations: 6
    trial_steps: 40
    trial_batch: 32
    mutation: 0.8
