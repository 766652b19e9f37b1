name: hierarchical
description: Fiducial features name candidates; a PCA refitted on them decides.
citation: Wang, Agrafioti, Hatzinakos and Plataniotis 2008.
fuse:
  hierarchical: {refit: true}
branches: [fiducial, beat-pca]
