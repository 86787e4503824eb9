"""A colour for each live cluster. Its number always stands beside it, so colour is never needed."""

from collections.abc import Iterable

from ommhp.report.markup import Html, tag

COLOURS = 12


class Palette:
    def __init__(self, live: Iterable[int]) -> None:
        self._classes = {cluster: f"c{place % COLOURS}" for place, cluster in enumerate(live)}

    def of(self, cluster: int) -> str:
        return self._classes.get(cluster, "gone")

    def badge(self, cluster: int) -> Html:
        return tag(f"b.badge.{self.of(cluster)}", str(cluster))
