"""`ommhp demo`"""


def command() -> None:
    """See it work: simulated shop customers, an embedded broker, the worker and a subscriber."""
    from ommhp.demo.show import show

    show()
