"""The commands that show and empty the cache."""

from ecgbio._cli import options as o
from ecgbio._cli.output import emit, say
from ecgbio._types.errors import EcgbioError


def cache_info(as_json: o.Json = False) -> None:
    """Show where the cache is, and how full.

    ECGBIO_CACHE moves it, and ECGBIO_CACHE_LIMIT sets its size, such as 500MB.

    \b
    Example:
      ecgbio cache info
    """
    from rich.filesize import decimal

    from ecgbio._harness.caching.cache import Cache, default_folder, size_limit

    folder, limit = default_folder(), size_limit()
    sizes = [size for _, size, _ in Cache(folder).entries()]
    facts = {"folder": str(folder), "entries": len(sizes), "bytes": sum(sizes), "limit": limit}
    text = f"{folder}: {len(sizes)} entries, {decimal(sum(sizes))} of at most {decimal(limit)}"
    emit(as_json, facts, text)


def cache_clear() -> None:
    """Delete all cached features, scores and trainings. Data sets and results stay.

    \b
    Example:
      ecgbio cache clear
    """
    from ecgbio._harness.caching.cache import Cache, default_folder

    cache = Cache(default_folder())
    before = len(cache.entries())
    cache.prune(0)
    if left := len(cache.entries()):
        raise EcgbioError(f"{left} entries of {cache.folder} remain; check its permissions")
    say(f"Removed {before} entries from {cache.folder}")
