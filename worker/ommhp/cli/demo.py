"""`ommhp demo`"""

from ommhp.cli._lightgbm import require_lightgbm


def command() -> None:
    """See it work on simulated shop customers. It runs a broker, the worker and a subscriber."""
    from ommhp.demo.show import show

    require_lightgbm()
    show()
