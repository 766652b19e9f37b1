name: embedding-1
description: The first pretrained model, for scores that must stay as they were.
extract: {embedding: {model: 1}}
classify: cosine-size
