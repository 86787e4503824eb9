"""Whether the model fits in memory. It grows with the square of the number of types."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ommhp.checkup.result import CheckResult
from ommhp.config.model import ModelConfig
from ommhp.errors import UsageError
from ommhp.model.fitting.sample import EVENTS
from ommhp.model.support import room_for_sources

_COPIES = 4.5
"""Of the curvature, at the peak of a round of learning, as measured."""
_SAMPLE_COPIES = 2
"""Of the features of the learner's sample, during a review."""
_FEWEST_TIMESCALES = 3
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def require_memory(model: ModelConfig, types: int) -> None:
    """`types` is how many the input has."""
    if problem := _shortage(model, types):
        raise UsageError(problem)


def check_memory(model: ModelConfig) -> Iterator[CheckResult]:
    """Where the types are still to be learned, a shortage is only a warning."""
    if model.types != "auto":
        require_memory(model, len(model.types))
    elif problem := _shortage(model, model.most_types):
        yield CheckResult("memory", f"if so many types come: {problem}", "warning")


def _shortage(model: ModelConfig, types: int) -> str | None:
    listed = None if model.types == "auto" else len(model.types)
    kept = listed or min(types, model.most_types)
    timescales = _FEWEST_TIMESCALES if model.timescales == "auto" else len(model.timescales)
    sources = kept if model.estimator == "decay" else room_for_sources(kept)
    each = _COPIES * 8 * kept * ((1 + timescales * sources) ** 2 + timescales * kept)
    shared = _SAMPLE_COPIES * 4 * EVENTS * timescales * kept
    needed, available = shared + each * model.cluster_range[0], available_memory()
    if model.network or available is None or needed <= available:
        return None
    key = "list fewer model.types" if listed else "lower model.max_types"
    return (
        f"with {kept} types and {timescales} timescales, the model needs {each / 1e9:,.2f} GB for "
        f"each cluster and at least {needed / 1e9:,.2f} GB in all, but {available / 1e9:,.1f} GB "
        f"can be had; {key}"
    )


def available_memory() -> int | None:
    """The least of the machine's memory, its container's limit and this process's."""
    limits = []
    with suppress(AttributeError, ValueError, ImportError):  # as on Windows
        import resource

        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        limits += [resource.getrlimit(own)[0] for own in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for path in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min((limit for limit in limits if limit > 0), default=None)
