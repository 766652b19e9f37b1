name: template-pca-logreg
description: A 0.58 s template and 12 features, 10 components, logistic regression.
citation: Sahadat, Jacobs and Morshed 2014.
preprocess:
  - bandpass: {low_hz: 0.5, high_hz: null, order: 2}  # the paper's device does this
  - notch
  - equiripple
  - qrs
  - outliers
extract: template
project:
  - pca: {components: 10}
  - scale
classify: logreg
