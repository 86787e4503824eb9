"""Grants a user what the manual's table of rights says, and nothing else."""

import re
import uuid
from pathlib import Path
from typing import NamedTuple

from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    AdminClient,
    ResourcePatternType,
    ResourceType,
)

from tests.kafka.process import wait_until
from tools.cluster import login

MANUAL = Path(__file__).parents[3] / "docs/kafka.md"


class Grant(NamedTuple):
    resource: str
    operation: str

    def __str__(self):
        return f"{self.operation} on {self.resource}"


def documented(command):
    table = MANUAL.read_text().partition("\n## Rights\n")[2].partition("\n## ")[0]
    rows = [line.strip("| ").split(" | ") for line in table.splitlines() if line.startswith("| ")]
    column = next(at for at, title in enumerate(rows[0]) if f"`{command}`" in title)
    return [
        Grant(row[0], operation)
        for row in rows[2:]
        for operation in re.findall(r"[A-Z]\w+", row[column])
    ]


def resources(rig, resource):
    """Its type, its names, and whether they are prefixes."""
    profiles = [f"{rig.public}.profiles", f"{rig.public}.unusual"]
    return {
        "The input topics": (ResourceType.TOPIC, [rig.input], False),
        "The output topic": (ResourceType.TOPIC, [rig.output], False),
        "The dead-letter topic": (ResourceType.TOPIC, [rig.dead], False),
        "The profile and unusual topics": (ResourceType.TOPIC, profiles, False),
        "Topics prefixed `NAME.`": (ResourceType.TOPIC, [f"{rig.name}."], True),
        "The group `NAME`": (ResourceType.GROUP, [rig.name], False),
        "Transactional ids prefixed `NAME.`": (
            ResourceType.TRANSACTIONAL_ID,
            [f"{rig.name}."],
            True,
        ),
    }[resource]


def is_named(grant, rig, text):
    _, names, _ = resources(rig, grant.resource)
    pattern = rf"lacks (.*, )?{grant.operation} on the [a-z ]+ {re.escape(names[0])}"
    return bool(re.search(pattern, text))


class Access(NamedTuple):
    administrator: str
    users: str

    def grant(self, rig, grants):
        """From now on the rig's workers and commands log in as a new user with these rights."""
        user = f"user-{uuid.uuid4().hex[:8]}"
        for done in rig.admin.create_acls(bindings(rig, user, grants)).values() if grants else ():
            done.result()
        self.settle(rig)
        rig.settings["kafka"] = login(self.users, user)
        return user

    def revoke(self, rig, user, grant):
        filters = [
            AclBindingFilter(*binding._to_tuple()) for binding in bindings(rig, user, [grant])
        ]
        for done in rig.admin.delete_acls(filters).values():
            assert done.result()

    def settle(self, rig):
        """Each broker applies changes in order, so one that knows a later topic knows them all."""
        marker = f"marker-{uuid.uuid4().hex[:8]}-{rig.name}"
        rig.create(marker, 1)
        for address in self.administrator.split(","):
            wait_until(lambda at=address: knows(at, marker), f"{address} has caught up")


def knows(address, topic):
    """A new client's first answer comes from the one broker that it was given."""
    return topic in AdminClient({"bootstrap.servers": address}).list_topics(timeout=30).topics


def bindings(rig, user, grants):
    found = []
    for resource, operation in grants:
        kind, names, prefixed = resources(rig, resource)
        pattern = ResourcePatternType.PREFIXED if prefixed else ResourcePatternType.LITERAL
        allowed = AclOperation[re.sub("(?<=.)([A-Z])", r"_\1", operation).upper()]
        rule = pattern, f"User:{user}", "*", allowed, AclPermissionType.ALLOW
        found += [AclBinding(kind, name, *rule) for name in names]
    return found
