"""What a task is given."""

from typing import NamedTuple

from confluent_kafka.admin import AdminClient

from ommhp.config import Config
from ommhp.kafka.control import Control
from ommhp.kafka.lookout import Lookout
from ommhp.kafka.reporter import Reporter
from ommhp.kafka.topics import Home


class Context(NamedTuple):
    config: Config
    admin: AdminClient
    lookout: Lookout
    reporter: Reporter
    home: Home
    control: Control
