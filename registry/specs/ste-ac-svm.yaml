name: ste-ac-svm
description: Energy segments, autocorrelation, PCA, polynomial SVM. Also takes heart sounds.
gate:
  quality: {heart_sounds: true}
preprocess:
  - bandpass: {low_hz: 1, high_hz: 40, order: 7}
  - bandpass: {low_hz: 0.5, high_hz: null, order: 7}
  - resample: {fs: 250}
  - ste-segments: {crossing_limit: quarter-range}
extract: segment-ac
project:
  - pca: {components: 20}
  - scale
classify:
  svm: {kernel: poly}
