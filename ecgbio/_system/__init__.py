"""Process-level pieces that know nothing about ECGs: threads, progress, hashing and encodings."""
