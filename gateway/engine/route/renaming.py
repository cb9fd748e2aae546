"""What a route's rewrite makes of an entity's key, in both directions."""

from collections.abc import Iterable

from gateway.config.route import Rewrite
from gateway.dis.fields import application_of
from gateway.dis.layout import ENTITY_ID


class Renaming:
    def __init__(self, rewrite: Rewrite) -> None:
        self._exercise, self._ids = rewrite.exercise, rewrite.ids
        self.changes_keys = rewrite.exercise is not None or bool(rewrite.ids)
        self._renamed = {old.to_bytes(4) for old, new in rewrite.ids.items() if old != new}
        # Only for the applications that `ids` names. Any other stands for itself alone.
        self._applications_sent_as: dict[int, list[int]] = {old: [] for old in rewrite.ids}
        for old, new in rewrite.ids.items():
            self._applications_sent_as.setdefault(new, [new]).append(old)

    def is_final(self, sent: bytes) -> bool:
        """Whether a PDU that the route has sent would keep its ID if it went through again."""
        return sent[ENTITY_ID : ENTITY_ID + 4] not in self._renamed

    def sent_as(self, key: int) -> int:
        exercise = key >> 48 if self._exercise is None else self._exercise
        application = application_of(key)
        return exercise << 48 | self._ids.get(application, application) << 16 | key & 0xFFFF

    def keys_sent_as(self, sent: int, exercises: Iterable[int]) -> list[int]:
        """`exercises` are those that the route's source has heard."""
        if self._exercise is None:
            exercises = [sent >> 48]
        elif sent >> 48 != self._exercise:
            return []
        application, keys = application_of(sent), []
        for each in self._applications_sent_as.get(application, (application,)):
            for exercise in exercises:
                keys.append(exercise << 48 | each << 16 | sent & 0xFFFF)
        return keys
