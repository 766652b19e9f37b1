format: 2
package: ecgbio-survey
version: 0.1.0
summary: Six methods from the survey by Agrafioti, Gao and Hatzinakos (2011).
license: MIT
citation: Chan et al. 2008. Coutinho et al. 2010. Ghofrani and Bostani 2010. Odinaka et al. 2010. Wübbeler
  et al. 2007. Ye et al. 2010.
provides:
  classifier: [likelihood-ratio, wavelet-distance, ziv-merhav]
  extractor: [ar-psd, heart-vector, spectrogram, wavelet-details, wavelet-ica]
  pipeline: [chan, coutinho, ghofrani, odinaka, wuebbeler, ye]
descriptions: {chan: Wavelet distance between mean beats., coutinho: 'Quantised beats, Ziv-Merhav cross
    parsing.', ghofrani: 'Autoregressive and spectral features, nearest neighbour.', odinaka: 'Spectrogram
    bins chosen by relative entropy, likelihood ratio.', wuebbeler: 'The heart vector of leads I and II
    and its derivatives, nearest neighbour.', ye: 'Wavelet and ICA features, PCA and an SVM on each of
    two leads, fused.'}
