format: 1
package: ecgbio
version: 0.1.0
summary: Recognise people by their ECG, and compare methods honestly.
license: MIT
citation: Wang, Agrafioti, Hatzinakos and Plataniotis 2008. Agrafioti, Gao and Hatzinakos 2011. Tseng,
  Lee and Chen. Sahadat, Jacobs and Morshed 2014.
provides:
  classifier: [cosine, cosine-size, gabpnn, lda, logreg, nearest, personal-lda, rank-distance, sklearn,
    svm]
  extractor: [ac-dct, autocorrelation, beat, embedding, fiducial, pattern, segment-ac, shape, template]
  fuser: [concat, hierarchical, sum, vote]
  paper: [agrafioti, sahadat, ste, tseng, wang]
  pipeline: [ac-dct, ac-lda, beat-lda, beat-pca, embedding, fiducial, fiducial-pca-concat, fiducial-temporal,
    hierarchical, hierarchical-gabpnn, hierarchical-nn-gabpnn, pattern-gabpnn, pattern-nn, rbp, shape-gabpnn,
    shape-nn, ste-ac-svm, template-logreg, template-pca-logreg]
  preprocessor: [bandpass, equiripple, lead, notch, outliers, qrs, quality, resample, ste-segments]
  projection: [lda, pca, scale, sklearn, wilks]
  reader: [edf, mat, npy, text, wav, wfdb, xlsx]
  source: [cinc2016, cinc2017, cybhi, ecgid, folder, heartprint, ludb, manifest, mitdb, nsrdb, nsrdb-15min,
    nsrdb-1min, ptb, ptbxl, simulated]
