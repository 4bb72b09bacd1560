"""Letting a site in, giving it new secrets, and shutting it out."""

import contextlib
import secrets
from collections.abc import Iterator
from pathlib import Path

from kafka.errors import KafkaError
from msgspec.structs import replace

from rolandic.errors import HubError, SettingError
from rolandic.stream import topics
from rolandic_services.access.invitation import Invitation
from rolandic_services.access.logins import Logins, user_of
from rolandic_services.access.roster import Member, Roster
from rolandic_services.runtime.home import Home
from rolandic_services.runtime.settings import read_settings, read_text
from rolandic_services.runtime.status import BROKER
from rolandic_services.transport import clients
from rolandic_services.transport.cluster import Cluster, require_cluster


class Gatekeeper:
    def __init__(self, home: Home) -> None:
        self._settings = read_settings()
        self._roster = Roster(home)
        self._cluster = require_cluster(home)
        self.door = self._door(home)
        """How labs reach Kafka, without their login."""

    def _door(self, home: Home) -> Cluster:
        cluster = self._cluster
        if self._settings.kafka:
            mechanism = cluster.mechanism.replace("PLAIN", "SCRAM-SHA-512")
            address = self._settings.kafka_public or cluster.address
            return Cluster(address, cluster.tls, cluster.authority, mechanism=mechanism)
        broker = home.presence(BROKER)
        if broker is None or broker.public_address is None:
            return cluster
        authority = broker.authority and read_text(broker.authority, "the certificate authority")
        return Cluster(broker.public_address, True, authority)

    @property
    def has_logins(self) -> bool:
        """Without them Kafka is on loopback, and open to this machine alone."""
        return self._cluster.user is not None or (self.door.tls and not self._settings.kafka)

    def add(self, name: str, out: Path) -> None:
        with self._roster.lock():
            known = self._roster.find(name)
            if known and known.invited and not known.revoked:
                raise SettingError(
                    f"The site {name!r} has an invitation.",
                    f"`rolandic site rotate {name}` replaces it with a new one.",
                )
            self._invite(known, known.renewed() if known else self._roster.newcomer(name), out)

    def rotate(self, name: str, out: Path) -> None:
        with self._roster.lock():
            known = self._roster.require(name)
            self._invite(known, known.renewed(), out)

    def revoke(self, name: str) -> None:
        with self._roster.lock():
            member = self._roster.require(name)
            self._roster.save(member.retired())
            with self._logins() as logins:
                logins.withdraw(member)

    def _invite(self, former: Member | None, member: Member, out: Path) -> None:
        """The former secrets end last, so a failure on the way leaves the site as it was."""
        door = self.door
        if self.has_logins:
            door = replace(door, user=user_of(member), password=secrets.token_urlsafe(32))
        invitation = Invitation(
            site=member.name,
            partition=member.partition,
            topic_prefix=self._settings.topic_prefix,
            key=member.keys[-1].secret,
            kafka=door,
        )
        with self._logins() as logins:
            clients.ensure_topics(self._cluster, topics.own(member.name))
            if door.password:
                logins.grant(member, door.password, self._settings.site_quota_mb_s)
            try:
                invitation.write(out)
            except OSError as error:
                logins.withdraw(member)
                cause = f"Cannot write {out}: {error.strerror}."
                raise SettingError(cause, "Give another --out.") from None
            self._roster.save(replace(member, invited=True))
            if former and former.invited:
                logins.withdraw(former)

    @contextlib.contextmanager
    def _logins(self) -> Iterator[Logins]:
        try:
            with clients.administrator(self._cluster) as admin:
                yield Logins(admin, self.door.mechanism)
        except KafkaError as error:
            raise HubError(
                f"Kafka at {self._cluster.address} has not changed the site's login: {error!r}.",
                "Allow the hub's own user to alter users, ACLs and quotas, and try again.",
            ) from error
