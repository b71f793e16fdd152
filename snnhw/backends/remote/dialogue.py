"""Requests to a worker, each matched with its own reply."""

import re

from snnhw.backends.remote import wire
from snnhw.backends.remote.connection import Connection, one_line
from snnhw.messages import warn

_FENCE = re.compile(r"'fence (\d+)'")


class OutOfTurnError(wire.WireError):
    """A reply that may belong to another request."""


class Dialogue(Connection):
    """A reply carries its request's `id`, and one that comes again is passed over.

    A worker of an earlier release sends no `id`, but it refuses an unknown request by name. So one
    follows each real request as a fence, up to which only one reply may come.
    """

    _number = 0
    _has_ids = _takes_fences = False

    def await_greeting(self) -> None:
        if (greeting := self.receive())["kind"] != "hello":
            raise wire.WireError("a first message that is not its greeting")
        self._has_ids = greeting.get("ids") is True
        self._takes_fences = "snnhw" in greeting and not self._has_ids

    def ask(self, request: wire.Message) -> wire.Message:
        self._number += 1
        frame = wire.pack(request | {"id": self._number})
        if not (self._has_ids or self._takes_fences) and self.has_spoken():
            raise OutOfTurnError("a reply that nothing had asked for")
        self.send(frame)
        reply = self._reply()
        if self._has_ids and reply.get("id") != self._number and reply["kind"] != "failed":
            raise OutOfTurnError("a reply that is to no request of ours")
        if self._takes_fences:
            self.send(wire.pack({"kind": f"fence {self._number}"}))
            while _fence_of(other := self._reply()) != self._number:
                if wire.pack(other) != wire.pack(reply):
                    raise OutOfTurnError("two replies to one request")
        return reply

    def _reply(self) -> wire.Message:
        while True:
            message = self.receive()
            number = message.get("id") if self._has_ids else _fence_of(message)
            if message["kind"] == "warning":
                warn(one_line(message.get("message")), stacklevel=7)
            elif message["kind"] != "busy" and not (type(number) is int and number < self._number):
                return message


def _fence_of(reply: wire.Message) -> int | None:
    found = _FENCE.search(str(reply.get("message", ""))[:200])
    return int(found[1]) if found else None
