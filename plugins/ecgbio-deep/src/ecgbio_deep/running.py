"""Building an author's module, and running it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import torch
from torch import nn

from ecgbio import Array, EcgbioError
from ecgbio_deep.recipe import Recipe

CPU = torch.device("cpu")

_ROWS_AT_ONCE = 256


def device_named(name: str) -> torch.device:
    """Return the device, or say that it cannot be used here."""
    try:
        device = torch.device(name)
        torch.zeros(1, device=device).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:  # the type depends on the device
        reason = str(error).splitlines()[0]
        raise EcgbioError(
            f"torch cannot use the device {name!r} here ({reason}); "
            "install a build of torch that supports it, or train on the device 'cpu'"
        ) from error
    return device


@contextmanager
def seeded(seed: int, device: torch.device = CPU) -> Iterator[None]:
    """Seed torch's random numbers, and give the caller's back afterwards."""
    gpus = [device] if device.type == "cuda" else []
    with torch.random.fork_rng(devices=gpus):
        torch.manual_seed(seed)
        yield


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Fix torch's number of threads, so that sums round the same way in every process."""
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def build(network: Recipe) -> tuple[nn.Module, int]:
    """Return a new module, and how many features it gives. A trial run sizes any lazy layers."""
    method = f"{type(network).__name__}.module"
    module = network.module(network.leads, network.n_samples)
    if not isinstance(module, nn.Module):
        raise EcgbioError(f"{method} must return a torch.nn.Module, not {type(module).__name__}")
    trial = torch.zeros(2, network.leads, network.n_samples)
    try:
        with torch.no_grad():
            result = module.eval()(trial)
    except (RuntimeError, ValueError) as error:
        raise EcgbioError(
            f"{method} cannot read a batch of shape (batch, n_leads, n_samples) = "
            f"{tuple(trial.shape)}: {error}"
        ) from error
    if not isinstance(result, torch.Tensor) or result.ndim != 2 or len(result) != len(trial):
        got = tuple(result.shape) if isinstance(result, torch.Tensor) else type(result).__name__
        raise EcgbioError(
            f"{method} must give one tensor of shape (batch, n_features), but for a batch of "
            f"{len(trial)} it gave {got}; end it with nn.Flatten() and a linear layer"
        )
    return module, result.shape[1]


def weights_of(module: nn.Module) -> dict[str, Array]:
    """Return a copy of a module's state."""
    return {name: tensor.cpu().numpy().copy() for name, tensor in module.state_dict().items()}


def restore(network: Recipe, weights: Mapping[str, Array]) -> nn.Module:
    """Return the network's module with trained weights."""
    with seeded(network.seed):
        module, _ = build(network)
    try:
        module.load_state_dict({name: torch.tensor(array) for name, array in weights.items()})
    except RuntimeError as error:
        reason = " ".join(str(error).split())  # on one line
        raise EcgbioError(
            f"the trained weights do not fit {type(network).__name__}.module, which must have "
            f"changed since; train it again ({reason})"
        ) from error
    return module


def embed(module: nn.Module, inputs: Array, device: torch.device = CPU) -> Array:
    """Return the embeddings of standardised inputs, at unit length."""
    module.eval()
    with torch.no_grad(), threads(1):
        batches = torch.from_numpy(inputs).split(_ROWS_AT_ONCE)
        embeddings = torch.cat([module(batch.to(device)) for batch in batches])
        return nn.functional.normalize(embeddings).cpu().numpy()
