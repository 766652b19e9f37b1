name: hierarchical-nn-gabpnn
description: shape-nn names candidates; pattern-gabpnn decides.
citation: Tseng, Lee and Chen.
fuse:
  hierarchical: {refit: false}
branches: [shape-nn, pattern-gabpnn]
