"""How a gateway must report its counters.

- A session is one SIM's pair of counters, over all its addresses. They only rise, and every report
  has their whole value, so one that is lost or repeated does no harm.
- Counters that begin again are a new session, under an id that was never used.
- Nothing makes up for a final report. So it is repeated until the broker must have saved it, and
  always with the same time: the service then knows it as old, even if it has forgotten the session.
"""

import secrets
from collections.abc import Collection, Iterable
from dataclasses import dataclass

# Mosquitto acknowledges at once, but by default saves only every half hour.
BROKER_SAVES_WITHIN_SECONDS = 1800 + 10


@dataclass(slots=True)
class Session:
    id: str
    subscriber: str
    started_ms: int
    ended_ms: int = 0
    up_bytes: int = 0
    down_bytes: int = 0

    def report(self, now_ms: int) -> dict[str, object]:
        return {
            "subscriber": self.subscriber,
            "session": self.id,
            "time": self.ended_ms or now_ms,
            "up": self.up_bytes,
            "down": self.down_bytes,
            "started": self.started_ms,
            "restart": False,
            "final": bool(self.ended_ms),
        }


class Sessions:
    def __init__(self, sessions: Iterable[Session] = ()) -> None:
        self.by_id = {session.id: session for session in sessions}
        self._final_taken_at: dict[str, float] = {}

    def follow(self, listed: Collection[str], now_ms: int) -> bool:
        """Leaves one open session for each of these SIMs. Returns whether any began or ended."""
        lacking, ended = set(listed), False
        for session in self.by_id.values():
            if session.ended_ms:
                continue
            if session.subscriber in lacking:
                lacking.remove(session.subscriber)
            else:
                session.ended_ms, ended = now_ms, True
        for subscriber in lacking:
            session = Session(secrets.token_hex(7), subscriber, now_ms)
            self.by_id[session.id] = session
        return ended or bool(lacking)

    def ended(self) -> list[str]:
        return [session.id for session in self.by_id.values() if session.ended_ms]

    def note_taken(self, ended: Iterable[str], now_seconds: float) -> bool:
        """The broker has acknowledged these final reports. Returns whether any is done with."""
        count = len(self.by_id)
        for each in ended:
            first_seconds = self._final_taken_at.setdefault(each, now_seconds)
            if now_seconds - first_seconds >= BROKER_SAVES_WITHIN_SECONDS:
                del self.by_id[each], self._final_taken_at[each]
        return len(self.by_id) < count

    def doubt_broker(self) -> None:
        """After a break it may have lost what it had acknowledged."""
        self._final_taken_at.clear()
