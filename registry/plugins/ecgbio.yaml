format: 3
package: ecgbio
version: 0.4.0
summary: Recognise people by their ECG, and compare methods honestly.
license: MIT
citation: Wang, Agrafioti, Hatzinakos and Plataniotis 2008. Agrafioti, Gao and Hatzinakos 2011. Tseng,
  Lee and Chen. Sahadat, Jacobs and Morshed 2014.
provides:
  classifier: [cosine, cosine-leads, cosine-size, gabpnn, lda, logreg, nearest, personal-lda, plda, rank-distance,
    score-norm, sklearn, svm]
  extractor: [ac-dct, autocorrelation, averaged-beat, beat, embedding, embedding-leads, fiducial, new-embedding,
    pattern, segment-ac, shape, template]
  fuser: [concat, hierarchical, learned, sum, vote]
  paper: [agrafioti, sahadat, ste, tseng, wang]
  pipeline: [ac-dct, ac-lda, beat-lda, beat-pca, beat-wccn, embedding, embedding-1, embedding-leads, embedding-wccn,
    fiducial, fiducial-pca-concat, fiducial-temporal, hierarchical, hierarchical-gabpnn, hierarchical-nn-gabpnn,
    new-embedding, pattern-gabpnn, pattern-nn, rbp, shape-gabpnn, shape-nn, ste-ac-svm, template-logreg,
    template-pca-logreg]
  preprocessor: [bandpass, equiripple, lead, notch, outliers, qrs, quality, quality-any-lead, resample,
    ste-segments]
  projection: [lda, pca, scale, sklearn, wccn, wilks]
  reader: [archive, arrow, atc, biopac, clinical, edf, fhir, hdf5, json, mat, npy, npz, text, wav, wfdb,
    xdf, xlsx]
  source: [cinc2016, cinc2017, code15, cybhi, ecgid, folder, heartprint, ludb, manifest, mimic-iv-ecg,
    mitdb, nsrdb, nsrdb-15min, nsrdb-1min, ptb, ptbxl, simulated]
descriptions: {ac-dct: 'DCT of the autocorrelation of 5 s windows, nearest neighbour.', ac-lda: '100 ms
    of autocorrelation, one LDA per person against a population.', beat-lda: '800 ms beats, LDA projection,
    nearest neighbour.', beat-pca: '800 ms beats, PCA, nearest neighbour.', beat-wccn: 'Averaged beats,
    whitened by how training people change between visits, and a cosine.', embedding: The pretrained default;
    needs no training and works with one person., embedding-1: 'The first pretrained model, for scores
    that must stay as they were.', embedding-leads: 'The pretrained default on every lead that enrolment
    and probe share, from one to twelve.', embedding-wccn: 'The default on every lead, with a fifth of
    the say for beat-wccn. Needs training.', fiducial: '15 intervals and 6 amplitudes, Wilks'' lambda,
    LDA.', fiducial-pca-concat: 'Fiducial and PCA features joined, Wilks'' lambda, LDA.', fiducial-temporal: '15
    intervals, Wilks'' lambda, LDA.', hierarchical: Fiducial features name candidates; a PCA refitted
    on them decides., hierarchical-gabpnn: shape-gabpnn names candidates; pattern-gabpnn decides., hierarchical-nn-gabpnn: shape-nn
    names candidates; pattern-gabpnn decides., new-embedding: 'The default''s recipe, to train yourself.
    The last data set sets the thresholds.', pattern-gabpnn: 'Local binary patterns, GA-BPNN.', pattern-nn: 'Local
    binary patterns, nearest neighbour.', rbp: Ranks of binary patterns between neighbouring samples.,
  shape-gabpnn: 'Mean of ten R-R intervals, GA-BPNN.', shape-nn: 'Mean of ten R-R intervals, nearest neighbour.',
  ste-ac-svm: 'Energy segments, autocorrelation, PCA, polynomial SVM. Also takes heart sounds.', template-logreg: 'A
    0.58 s template and 12 features, logistic regression.', template-pca-logreg: 'A 0.58 s template and
    12 features, 10 components, logistic regression.'}
