name: ye
description: Wavelet and ICA features, PCA and an SVM on each of two leads, fused.
citation: Ye et al. 2010.
leads: 2
preprocess:
  - bandpass: {low_hz: 1, high_hz: 40}
  - qrs
  - outliers
fuse: vote
branches:
  - preprocess: [{lead: {number: 1}}]
    extract: wavelet-ica
    project: [{pca: {components: 26}}]
    classify: {svm: {kernel: rbf}}
  - preprocess: [{lead: {number: 2}}]
    extract: wavelet-ica
    project: [{pca: {components: 26}}]
    classify: {svm: {kernel: rbf}}
