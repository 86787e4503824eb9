"""Which settings may change between one start and the next."""

from ommhp.config import Config
from ommhp.config.model import ModelConfig
from ommhp.errors import UsageError
from ommhp.model.arrays import SECOND, microseconds

BAKED_IN = ("types", "timescales", "seasonality", "likelihood", "network", "directed")
"""The stored traces and parameters mean something only under these."""


def check_unchanged(stored: ModelConfig, delta: int, config: Config) -> None:
    if microseconds(config.window.delta) != delta:
        raise mismatch("window.delta", f"{config.window.delta:g}s", f"{delta / SECOND:g}s")
    for key in BAKED_IN:
        now, then = getattr(config.model, key), getattr(stored, key)
        if now != then:
            raise mismatch(f"model.{key}", now, then)
    if (config.model.estimator == "decay") != (stored.estimator == "decay"):
        raise mismatch("model.estimator", config.model.estimator, stored.estimator)
    if stored.network and config.model.clusters != stored.clusters:
        raise mismatch("model.clusters", config.model.clusters, stored.clusters)


def mismatch(key: str, now: object, then: object) -> UsageError:
    now, then = (list(value) if isinstance(value, tuple) else value for value in (now, then))
    return UsageError(
        f"{key} is {now}, but the stored state was learned with {then}. "
        "Set it back, or start again with `ommhp reset`."
    )
