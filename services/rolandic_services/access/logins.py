"""A site's login at Kafka: its SCRAM user, what that may do, and how much."""

import contextlib
from dataclasses import dataclass
from typing import Any

from kafka import admin as a
from kafka.errors import KafkaError, SecurityDisabledError, for_code
from kafka.protocol.admin import AlterClientQuotasRequest

from rolandic.stream import topics
from rolandic_services.access.roster import Member

# Of one of the broker's threads, in per cent. An edge needs a few.
_REQUEST_SHARE = 50.0


def user_of(member: Member) -> str:
    """Each key has a user of its own, so that a rotation cuts off open connections too."""
    return topics.prefixed(f"site.{member.name}.{len(member.keys)}")


@dataclass(frozen=True)
class Logins:
    admin: Any
    mechanism: str

    def grant(self, member: Member, password: str, quota_mb_s: float) -> None:
        user = user_of(member)
        rights = [(topic, a.ACLOperation.WRITE) for topic in (topics.RAW, topics.STATUS)]
        rights += [(topic, a.ACLOperation.READ) for topic in topics.own(member.name)]
        acls = [
            a.ACL(
                f"User:{user}",
                "*",
                operation,
                a.ACLPermissionType.ALLOW,
                a.ResourcePattern(a.ResourceType.TOPIC, topic.name),
            )
            for topic, operation in rights
        ]
        rates = dict.fromkeys(("producer_byte_rate", "consumer_byte_rate"), round(quota_mb_s * 1e6))
        self._limit(user, rates | {"request_percentage": _REQUEST_SHARE})
        if failed := self.admin.create_acls(acls)["failed"]:
            raise KafkaError(f"the rights were refused: {failed[0]}")
        upsertion = a.UserScramCredentialUpsertion(user, self.mechanism, password)
        if refusal := self.admin.alter_user_scram_credentials([upsertion]).get(user):
            raise KafkaError(refusal)

    def withdraw(self, member: Member) -> None:
        """The rights go first: without its user, a connection that is open would go on writing."""
        user = user_of(member)
        anything = a.ResourcePatternFilter(a.ResourceType.ANY, None, a.ACLResourcePatternType.ANY)
        own = a.ACLFilter(
            f"User:{user}", None, a.ACLOperation.ANY, a.ACLPermissionType.ANY, anything
        )
        with contextlib.suppress(SecurityDisabledError):
            self.admin.delete_acls([own])
        self.admin.alter_user_scram_credentials(
            [a.UserScramCredentialDeletion(user, self.mechanism)]
        )

    def _limit(self, user: str, limits: dict[str, float]) -> None:
        """kafka-python has the request, but no method that sends it."""
        entry = AlterClientQuotasRequest.EntryData
        request = AlterClientQuotasRequest(
            entries=[
                entry(
                    entity=[entry.EntityData(entity_type="user", entity_name=user)],
                    ops=[
                        entry.OpData(key=k, value=float(v), remove=False) for k, v in limits.items()
                    ],
                )
            ],
            validate_only=False,
        )

        async def send() -> Any:
            return await self.admin._manager.send(request)

        for result in self.admin._manager.run(send).entries:
            if result.error_code:
                raise for_code(result.error_code)(result.error_message)
