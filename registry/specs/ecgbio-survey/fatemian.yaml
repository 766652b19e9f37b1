name: fatemian
description: Wavelet denoising, one template of resampled beats, correlation.
citation: Fatemian and Hatzinakos 2009.
preprocess: [wavelet-scales, qrs, outliers]
extract:
  stretched-waves: {standardize: true}
classify: cosine  # of standardised rows, which is their correlation
