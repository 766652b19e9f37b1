name: new-embedding
description: The default's recipe, to train yourself. The last data set sets the thresholds.
extract: {new-embedding: {calibration_sets: 1}}
classify: {cosine-size: {history: true}}
