"""Neural networks for ecgbio: the base class `Network`, four baselines and an ONNX extractor.

Torch is imported only when a network is trained or run, so that ecgbio starts fast.
"""

from pathlib import Path
from typing import TYPE_CHECKING

import lazy_loader

import ecgbio

if TYPE_CHECKING:
    from ecgbio_deep.network import Network as Network
else:
    # Without lazy_loader's `__dir__`, which would hide the hook below from ecgbio.
    __getattr__, _, __all__ = lazy_loader.attach(__name__, submod_attrs={"network": ["Network"]})


@ecgbio.hookimpl
def ecgbio_plugin() -> ecgbio.Plugin:
    return ecgbio.Plugin(
        api=1,
        extractors={
            "cnn": "ecgbio_deep.baselines:Cnn",
            "resnet": "ecgbio_deep.baselines:Resnet",
            "cnn-lstm": "ecgbio_deep.baselines:CnnLstm",
            "transformer": "ecgbio_deep.baselines:Transformer",
            "onnx": "ecgbio_deep.onnx_file:Onnx",
        },
        specs=Path(__file__).parent.glob("specs/*.yaml"),
    )
