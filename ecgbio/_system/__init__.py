"""Process-level pieces that know nothing about ECGs: workers, progress, hashing and encodings."""
