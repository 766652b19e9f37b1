# The scorecard's tasks. Results are comparable only within one version, so any change that can
# move a figure needs a new version, and a new run of every ranked pipeline.
format: 1
version: 1

# A fingerprint is a hash of every recording's name, person, date and samples.
# `megabytes` is the size of the official files that --fetch gets, with their list of checksums.
sets:
  ecgid:
    name: ECG-ID
    recordings: 310
    fingerprint: "e500c885b6471ba8f1779f0e718320bf"
    megabytes: 13
  heartprint:part=test:
    name: Heartprint
    recordings: 705
    fingerprint: "045c9ab1af53d98318851d5f587b5348"
    by_hand: &heartprint >-
      https://figshare.com/articles/dataset/Heartprint_A_Multisession_ECG_Dataset_for_Biometric_Recognition/20105354
  heartprint:part=train,sittings=true:
    name: Heartprint
    recordings: 695
    fingerprint: "ce3cfcb7b414e136bdd64f4d6e6a3555"
    by_hand: *heartprint
  ptbxl:part=test:
    name: PTB-XL
    recordings: 387
    fingerprint: "39038e391638665876d3d65128a690d6"
    megabytes: 62
  mimic-iv-ecg:part=test:
    name: MIMIC-IV-ECG
    recordings: 199
    fingerprint: "3d27bd88d4413507a640e1efcc08ce16"
    megabytes: 24
    url: https://physionet.org/files/mimic-iv-ecg-demo/0.1

train: heartprint:part=train,sittings=true

# `compare` holds keyword arguments of ecgbio.compare.
tasks:
  same-day:
    about: Another recording, mostly of the same day
    compare: {data: ecgid, protocol: cross-record}
  later-day:
    about: Thumbs, up to ten years later
    compare: {data: "heartprint:part=test", protocol: cross-day}
    caveat: &sittings >-
      Some of Heartprint's recordings of 2022 seem to be from a sitting of 2021, so its tasks are a
      little easier than their dates say.
  five-seconds:
    about: As later-day, with probes cut to 5 s
    compare: {data: "heartprint:part=test", protocol: cross-day, probe_seconds: 5}
    caveat: *sittings
  noise:
    about: As later-day, with white noise 5 dB below the probe's signal
    compare: {data: "heartprint:part=test", protocol: cross-day, sweep: {snr-db: [5]}}
    caveat: *sittings
  patients:
    about: Patients of a clinic on later days, by lead I
    compare: {data: "ptbxl:part=test", protocol: cross-day, lead: I}
  all-leads:
    about: As patients, by eight leads
    compare: {data: "ptbxl:part=test", protocol: cross-day}
  returning:
    about: Patients of a hospital, by twelve leads; each day meets all the days before it
    compare: {data: "mimic-iv-ecg:part=test", protocol: follow-up}

caveat: >-
  The default model was designed with these people in view. It was not trained on them, but its
  authors saw its figures on them, so the rows of embedding, embedding-leads and their mixtures are
  a little optimistic.
