"""Readers for the files that devices, labs and clinics export."""

import ecgbio


@ecgbio.hookimpl
def ecgbio_plugin() -> ecgbio.Plugin:
    return ecgbio.Plugin(
        api=1,
        readers={
            "wfdb": f"{__name__}.wfdb_records:Wfdb",
            "edf": f"{__name__}.edf:Edf",
            "wav": f"{__name__}.wav:Wav",
            "npy": f"{__name__}.containers:Npy",
            "npz": f"{__name__}.containers:Npz",
            "hdf5": f"{__name__}.containers:Hdf5",
            "json": f"{__name__}.containers:Json",
            "mat": f"{__name__}.mat:Mat",
            "clinical": f"{__name__}.clinical:Clinical",
            "biopac": f"{__name__}.clinical:Biopac",
            "xlsx": f"{__name__}.table:Spreadsheet",
            "text": f"{__name__}.table:Text",
            "archive": f"{__name__}.archives:Archive",
        },
    )
