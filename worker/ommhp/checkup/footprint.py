"""Whether the model fits in memory, and how many actors do.

A model grows with the square of the number of types, and an actor with that number.
"""

from collections.abc import Iterator

from ommhp.checkup.result import CheckResult
from ommhp.config import Config
from ommhp.config.limits import format_size
from ommhp.config.memory import available_memory
from ommhp.errors import UsageError
from ommhp.model.fitting.habits import GAPS, TYPES
from ommhp.model.fitting.sample import EVENTS
from ommhp.model.support import room_for_sources

_COPIES = 4.5
"""How many copies of the curvature exist at the peak of a round of learning, as measured."""
_SAMPLE_COPIES = 2
"""How many copies of the features of the learner's sample exist during model selection."""
_FEWEST_TIMESCALES = 3
_USUAL_TYPES, _USUAL_CLUSTERS, _UUID_BYTES = 10, 4, 36
_ROW_BYTES, _PROFILE_BYTES = 80, 116
"""The bytes that an actor takes besides its id, traces and beliefs, and for its profile."""
_SPARE = 1.125
"""The average allowance for spare rows, since tables grow by a quarter at a time."""


def require_memory(config: Config, types: int) -> None:
    """Raise `UsageError` if a model of an input with this many `types` would not fit in memory."""
    if problem := _shortage(config, types):
        raise UsageError(problem)


def check_memory(config: Config) -> Iterator[CheckResult]:
    """Check that the model fits in memory, and report how many actors do.

    Where the types are still to be learned, a shortage is only a warning.
    """
    model, budget = config.model, config.limits.budget
    if model.types != "auto":
        require_memory(config, len(model.types))
    elif problem := _shortage(config, model.most_types):
        yield CheckResult("memory", f"if so many types come: {problem}", "warning")
    if budget.total > available_memory():
        text = f"limits.memory is more than the {format_size(available_memory())} that can be had"
        yield CheckResult("memory", text, "warning")
    types = min(_USUAL_TYPES, model.most_types) if model.types == "auto" else len(model.types)
    room = max(budget.state - budget.windows, 0) // actor_bytes(config, types, _UUID_BYTES)
    yield CheckResult(
        "memory",
        f"{format_size(budget.total)}, of which the state may take {format_size(budget.state)}: "
        f"about {float(f'{room:.2g}'):,.0f} actors fit, with {types} types and ids of "
        f"{_UUID_BYTES} bytes" + ", less a network's pairs" * model.network,
    )


def actor_bytes(config: Config, types: int, id_bytes: int) -> int:
    model = config.model
    traces = 1 + _timescales(config) * room_for_sources(types)
    beliefs = _USUAL_CLUSTERS if model.clusters == "auto" else model.clusters
    habits = 0 if model.network else min(types, TYPES) + 1 + GAPS
    profile = _PROFILE_BYTES if config.profiles.horizon else 0
    return round(_SPARE * (id_bytes + 4 * (traces + beliefs + habits) + _ROW_BYTES + profile))


def _timescales(config: Config) -> int:
    listed = config.model.timescales
    return _FEWEST_TIMESCALES if listed == "auto" else len(listed)


def _shortage(config: Config, types: int) -> str | None:
    model, timescales = config.model, _timescales(config)
    listed = None if model.types == "auto" else len(model.types)
    kept = listed or min(types, model.most_types)
    sources = kept if model.estimator == "decay" else room_for_sources(kept)
    each = _COPIES * 8 * kept * ((1 + timescales * sources) ** 2 + timescales * kept)
    shared = _SAMPLE_COPIES * 4 * EVENTS * timescales * kept
    needed, available = shared + each * model.cluster_range[0], config.limits.budget.total
    if model.network or needed <= available:
        return None
    key = "list fewer model.types" if listed else "lower model.max_types"
    return (
        f"with {kept} types and {timescales} timescales, the model needs {each / 1e9:,.2f} GB for "
        f"each cluster and at least {needed / 1e9:,.2f} GB in all, but {available / 1e9:,.1f} GB "
        f"can be had; {key}"
    )
