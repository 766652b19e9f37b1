name: embedding
description: The pretrained default; needs no training and works with one person.
extract: embedding
classify: cosine-size
