name: embedding-leads
description: The pretrained default on every lead that enrolment and probe share, from one to twelve.
gate: quality-any-lead
extract: embedding-leads
classify: {cosine-leads: {history: true}}
