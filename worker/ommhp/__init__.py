"""Learn online which actors behave alike, with a mixture of multivariate Hawkes processes."""

from typing import TYPE_CHECKING

from ommhp.errors import OmmhpError, UsageError

if TYPE_CHECKING:
    from ommhp.api.mixture import HawkesMixture

__all__ = ["HawkesMixture", "OmmhpError", "UsageError"]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> type:
        """The model needs numpy and numba, which most commands should not wait for."""
        if name != "HawkesMixture":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from ommhp.api.mixture import HawkesMixture

        return HawkesMixture

    def __dir__() -> list[str]:
        return __all__
