"""Settings for profiles: each actor's forecast and surprise."""

from typing import Annotated

from msgspec import Meta

from ommhp.config.section import Auto, Duration, DurationOrZero, Fraction, Section


class ProfilesConfig(Section, frozen=True):
    horizon: Annotated[
        Duration | None, Meta(description="How far ahead to forecast. It turns profiles on.")
    ] = None
    topic: Annotated[str, Meta(description="The compacted topic for profiles.")] = "ommhp.profiles"
    unusual_topic: Annotated[str, Meta(description="The topic for unusual messages.")] = (
        "ommhp.unusual"
    )
    unusual_share: Annotated[
        Fraction, Meta(description="About this share of the active actors is flagged in a day.")
    ] = 0.001
    min_interval: Annotated[
        DurationOrZero | Auto,
        Meta(
            description="The least event time between two profiles of one actor. "
            "`auto`: a tenth of the horizon, from a minute to an hour."
        ),
    ] = "auto"
    min_change: Annotated[
        Fraction,
        Meta(description="The change in `active` that is worth a new profile; the rest scale."),
    ] = 0.05

    @property
    def interval(self) -> float:
        if self.min_interval != "auto":
            return self.min_interval
        return min(max((self.horizon or 0) / 10, 60), 3600)

    @property
    def topics(self) -> dict[str, str]:
        """Those that are written, by their keys."""
        named = {"profiles.topic": self.topic, "profiles.unusual_topic": self.unusual_topic}
        return named if self.horizon else {}
