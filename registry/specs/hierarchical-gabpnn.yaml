name: hierarchical-gabpnn
description: shape-gabpnn names candidates; pattern-gabpnn decides.
citation: Tseng, Lee and Chen.
fuse:
  hierarchical: {refit: false}
branches: [shape-gabpnn, pattern-gabpnn]
