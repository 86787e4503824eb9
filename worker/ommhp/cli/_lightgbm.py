"""Finds a missing OpenMP library as a command starts, and not at the forecasts' first training."""

from ctypes import CDLL

from ommhp.errors import OmmhpError


def require_lightgbm() -> None:
    """Load LightGBM's native library. To import the package would take a second."""
    from importlib.metadata import files

    for file in files("lightgbm") or ():
        if file.suffix in {".so", ".dylib"}:
            try:
                CDLL(str(file.locate()))
            except OSError as error:
                raise OmmhpError(
                    f"forecasts need LightGBM, which cannot be loaded: {error}. Install the OpenMP "
                    "library with `apt install libgomp1`, or `brew install libomp` on macOS."
                ) from None
