"""Training the embedding: `python -m ecgbio_plugins.embedding.training --help`."""
