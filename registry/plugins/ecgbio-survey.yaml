format: 3
package: ecgbio-survey
version: 0.1.0
summary: Seventeen methods from the survey by Agrafioti, Gao and Hatzinakos (2011).
license: MIT
citation: Chan et al. 2008. Chiu et al. 2008. Coutinho et al. 2010. Fatemian and Hatzinakos 2009. Ghofrani
  and Bostani 2010. Kim et al. 2005. Kyoso and Uchiyama 2001. Li and Narayanan 2010. Odinaka et al. 2010.
  Palaniappan and Krishnan 2004. Saechia et al. 2005. Shen et al. 2002. Tawfik et al. 2010. Venkatesh
  and Jayaraman 2010. Wübbeler et al. 2007. Ye et al. 2010. Zhang and Wei 2006.
provides:
  classifier: [adapted-mixture, backprop-net, gaussian-bayes, likelihood-ratio, warped-template, wavelet-distance,
    ziv-merhav]
  extractor: [ar-psd, chan-beat, heart-vector, linear-cepstra, spectrogram, stretched-waves, wave-measures,
    wavelet-details, wavelet-ica]
  paper: [chan]
  pipeline: [chan, chiu, coutinho, fatemian, ghofrani, kim, kyoso, li, odinaka, palaniappan, saechia,
    shen, tawfik, venkatesh, wuebbeler, ye, zhang]
  preprocessor: [wavelet-scales]
  projection: [cosine-terms, hermite-terms, section-spectra, wavelet-bands]
descriptions: {chan: Wavelet distance between mean beats., chiu: 'The wavelet transform of 128 samples
    around R, Euclidean distance.', coutinho: 'Quantised beats, Ziv-Merhav cross parsing.', fatemian: 'Wavelet
    denoising, one template of resampled beats, correlation.', ghofrani: 'Autoregressive and spectral
    features, nearest neighbour.', kim: 'Measures of QRS and T as shares of the cycle, without the P wave.',
  kyoso: 'P duration, PQ, QRS and QT intervals, Mahalanobis distance.', li: 'Hermite coefficients with
    a linear SVM, and cepstra with Gaussian mixtures, fused.', odinaka: 'Spectrogram bins chosen by relative
    entropy, likelihood ratio.', palaniappan: 'Five measures of the QRS and its form factor, a neural
    network.', saechia: 'The spectra of P, QRS and T at fixed durations, a neural network.', shen: QRS
    templates name candidates; a network on seven measures decides., tawfik: 'QRS and T at a constant
    QT, cosine transform, a neural network.', venkatesh: Discriminants of fiducial measures name candidates;
    time warping decides., wuebbeler: 'The heart vector of leads I and II and its derivatives, nearest
    neighbour.', ye: 'Wavelet and ICA features, PCA and an SVM on each of two leads, fused.', zhang: 'Fourteen
    intervals and amplitudes, PCA, a Bayes classifier.'}
