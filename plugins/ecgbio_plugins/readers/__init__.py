"""Readers for WFDB, EDF, BDF, WAV, NPY, MAT, spreadsheets and delimited text."""

import ecgbio


@ecgbio.hookimpl
def ecgbio_plugin() -> ecgbio.Plugin:
    return ecgbio.Plugin(
        api=1,
        readers={
            "wfdb": f"{__name__}.wfdb_records:Wfdb",
            "edf": f"{__name__}.binary:Edf",
            "wav": f"{__name__}.binary:Wav",
            "npy": f"{__name__}.binary:Npy",
            "mat": f"{__name__}.binary:Mat",
            "xlsx": f"{__name__}.table:Spreadsheet",
            "text": f"{__name__}.table:Text",
        },
    )
