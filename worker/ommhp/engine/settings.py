"""Which settings may change between one start and the next."""

from ommhp.config import Config
from ommhp.config.model import ModelConfig
from ommhp.config.zones import clock_changes
from ommhp.errors import UsageError
from ommhp.model.arrays import SECOND, microseconds
from ommhp.model.zone import Zone

BAKED_IN = ("types", "timescales", "seasonality", "likelihood", "network", "directed")
"""The stored traces and parameters mean something only under these."""


def check_unchanged(stored: ModelConfig, delta: int, config: Config) -> None:
    if microseconds(config.window.delta) != delta:
        raise mismatch("window.delta", f"{config.window.delta:g}s", f"{delta / SECOND:g}s")
    for key in BAKED_IN:
        now, then = getattr(config.model, key), getattr(stored, key)
        if now != then and (key, now) != ("seasonality", "auto"):  # auto keeps any profile
            raise mismatch(f"model.{key}", now, then)
    if (config.model.estimator == "decay") != (stored.estimator == "decay"):
        raise mismatch("model.estimator", config.model.estimator, stored.estimator)
    if stored.network and config.model.clusters != stored.clusters:
        raise mismatch("model.clusters", config.model.clusters, stored.clusters)


def zone_of(config: Config) -> Zone:
    """Reads the database of time zones, so it is for the engine's callers, before they begin."""
    if config.model.seasonality == "none":
        return Zone()
    return Zone.of_seconds(*clock_changes(config.input.timezone))


def mismatch(key: str, now: object, then: object) -> UsageError:
    now, then = (list(value) if isinstance(value, tuple) else value for value in (now, then))
    return UsageError(
        f"{key} is {now}, but the stored state was learned with {then}. "
        "Set it back, or start again with `ommhp reset`."
    )
