format: 3
package: ecgbio-deep
version: 0.1.0
summary: 'Neural networks for ecgbio: a base class that trains them, and four baselines.'
license: MIT
citation: ''
provides:
  extractor: [cnn, cnn-lstm, onnx, resnet, transformer]
  pipeline: [cnn, cnn-lstm, resnet, transformer]
descriptions: {cnn: 'A small convolutional network on each beat, and a cosine. Needs training.', cnn-lstm: 'Convolutions
    and an LSTM on each beat, and a cosine. Needs training.', resnet: 'A small residual network on each
    beat, and a cosine. Needs training.', transformer: 'A small transformer on each beat, and a cosine.
    Needs training.'}
