name: template-logreg
description: A 0.58 s template and 12 features, logistic regression.
citation: Sahadat, Jacobs and Morshed 2014.
preprocess:
  - bandpass: {low_hz: 0.5, high_hz: null, order: 2}  # the paper's device does this
  - notch
  - equiripple
  - qrs
  - outliers
extract: template
project: [scale]
classify: logreg
