"""Public data sets, folders, manifests and a simulated cohort."""

import ecgbio

_PHYSIONET = f"{__name__}.physionet"


@ecgbio.hookimpl
def ecgbio_plugin() -> ecgbio.Plugin:
    return ecgbio.Plugin(
        api=1,
        sources={
            "simulated": f"{__name__}.simulated:Simulated",
            "folder": f"{__name__}.folder:Folder",
            "manifest": f"{__name__}.manifest:Manifest",
            "ecgid": f"{_PHYSIONET}:EcgId",
            "ptb": f"{_PHYSIONET}:Ptb",
            "ptbxl": f"{_PHYSIONET}:PtbXl",
            "mimic-iv-ecg": f"{_PHYSIONET}:MimicIvEcg",
            "code15": f"{__name__}.code15:Code15",
            "nsrdb": f"{_PHYSIONET}:Nsrdb",
            "nsrdb-1min": f"{_PHYSIONET}:NsrdbFirstMinute",
            "nsrdb-15min": f"{_PHYSIONET}:NsrdbExcerpts",
            "mitdb": f"{_PHYSIONET}:Mitdb",
            "ludb": f"{_PHYSIONET}:Ludb",
            "cinc2016": f"{_PHYSIONET}:Cinc2016",
            "cinc2017": f"{_PHYSIONET}:Cinc2017",
            "cybhi": f"{__name__}.off_person:Cybhi",
            "heartprint": f"{__name__}.off_person:Heartprint",
        },
    )
