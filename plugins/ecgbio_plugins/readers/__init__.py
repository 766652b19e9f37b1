"""Readers for the files that devices, labs and clinics export.

Each kind of file has a folder. All of them share `channels`, `cells` and `assembly`.
"""

import ecgbio


@ecgbio.hookimpl
def ecgbio_plugin() -> ecgbio.Plugin:
    return ecgbio.Plugin(
        api=1,
        readers={
            "wfdb": f"{__name__}.wfdb.records:Wfdb",
            "edf": f"{__name__}.clinical.edf:Edf",
            "wav": f"{__name__}.wav:Wav",
            "npy": f"{__name__}.arrays.containers:Npy",
            "npz": f"{__name__}.arrays.containers:Npz",
            "hdf5": f"{__name__}.arrays.containers:Hdf5",
            "json": f"{__name__}.arrays.containers:Json",
            "mat": f"{__name__}.arrays.mat:Mat",
            # Later readers are asked first, so these get their own kinds of JSON.
            "clinical": f"{__name__}.clinical.formats:Clinical",
            "fhir": f"{__name__}.clinical.fhir:Fhir",
            "atc": f"{__name__}.clinical.kardia:Atc",
            "arrow": f"{__name__}.arrays.arrow:Arrow",
            "xdf": f"{__name__}.arrays.xdf:Xdf",
            "biopac": f"{__name__}.clinical.formats:Biopac",
            "xlsx": f"{__name__}.tables.reader:Spreadsheet",
            "text": f"{__name__}.tables.reader:Text",
            "archive": f"{__name__}.archives:Archive",
        },
    )
