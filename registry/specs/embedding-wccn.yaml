name: embedding-wccn
description: The default on every lead, with a fifth of the say for beat-wccn. Needs training.
gate: quality-any-lead
fuse:
  # Chosen on USSTDB, whose people are in no task. There 2, 4 and 8 to 1 tied, and 1 to 1 was worse.
  sum: {weights: [4, 1]}
branches: [embedding-leads, beat-wccn]
