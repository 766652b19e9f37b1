name: embedding
description: The pretrained default; needs no training and works with one person.
extract: {embedding: {model: 2}}
classify: {cosine-size: {history: true}}
