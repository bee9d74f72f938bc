"""Keeps the streams of a virtual route on the right devices while the server's devices change."""

import os
import re
import subprocess
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

from echocancel._errors import EchoCancelError
from echocancel._live import _pulse

_FAREWELL_TIMEOUT_S = 0.25


@dataclass
class Forwarder:
    """A virtual speaker that the server itself plays on to a real one."""

    name: str
    module: str
    load: Callable[[str], str]  # makes it on the given real speaker, and returns the module
    users: set[str] = field(default_factory=set)  # the streams that play into it


class LoopGuard:
    """PulseAudio moves streams to whatever becomes the default, even those that named their device,
    and ALSA's plug-in cannot ask it not to. So each change is watched for, and undone if it would
    loop or leave the canceller with the wrong reference.

    `homes` gives the device of each of our streams, by its role. With `follow_default`, the speaker
    is whichever real one becomes the default.
    """

    def __init__(
        self,
        owner: str,
        homes: dict[str, str],
        virtual: set[str],
        forwarder: Forwarder | None,
        *,
        follow_default: bool,
    ) -> None:
        self._owner, self._homes, self._virtual = owner, homes, virtual
        self._forwarder, self._follow_default = forwarder, follow_default
        self._open = threading.Lock()  # `close` takes it for good, so that nothing is made later
        self._default_sink = _pulse.default_name("sink")
        self._problem: str | None = None
        # The shell ends pactl when our end of its input closes, even if this process is killed.
        self._events = subprocess.Popen(
            ["sh", "-c", "pactl subscribe & read -r _; kill $!; wait"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            env=os.environ | _pulse.UNTRANSLATED,
            start_new_session=True,
        )
        threading.Thread(target=self._watch, name="echocancel-guard", daemon=True).start()

    def check(self) -> None:
        if self._problem:
            raise EchoCancelError(self._problem)

    def close(self) -> None:
        self._open.acquire(timeout=_FAREWELL_TIMEOUT_S)
        assert self._events.stdin
        self._events.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            self._events.wait(_FAREWELL_TIMEOUT_S)

    def _watch(self) -> None:
        assert self._events.stdout
        with self._events.stdout as events:
            while news := events.read(2**16):
                # Each pactl of our own comes and goes as a client.
                if re.search(rb" on (?!client)", news):
                    with suppress(EchoCancelError):  # a stream went; the card will say so
                        self._review()

    def _review(self) -> None:
        default = _pulse.default_name("sink")
        moved = default != self._default_sink and default not in self._virtual
        for kind in ("sink", "source"):
            streams, devices = _pulse.placed_streams(kind)
            present = [device["Name"] for device in devices]
            preferred = default if kind == "sink" else default + _pulse.MONITOR
            if kind == "sink" and self._forwarder:
                places = {stream.index: place for stream, place in streams}
                self._keep_forwarder(self._forwarder, places, present, default)
            for stream, place in streams:
                role = self._role(stream)
                if role not in self._homes or place is None:
                    continue
                follow = moved and self._follow_default and role in ("speaker", "monitor")
                home = self._rehome(role, place, present, preferred, follow)
                if home not in (None, place):
                    _pulse.move(kind, stream.index, self._homes[role])
        self._default_sink = default

    def _role(self, stream: _pulse.Entry) -> str:
        if self._forwarder and stream["Owner Module"] == self._forwarder.module:
            return "speaker"
        owner, _, role = stream["application.id"].rpartition(".")
        return role if owner == self._owner else ""

    def _keep_forwarder(
        self, forwarder: Forwarder, places: dict[str, str | None], present: list[str], default: str
    ) -> None:
        """PulseAudio removes it along with its real speaker, as when a headset is unplugged."""
        if forwarder.name in present:
            # A stream that has left may have been pushed out by a removal that is under way.
            if self._homes["speaker"] in present:
                forwarder.users.clear()
            forwarder.users |= {index for index, place in places.items() if place == forwarder.name}
            return
        master = self._rehome("speaker", None, present, default, False)
        if master and self._open.acquire(blocking=False):
            try:
                forwarder.module = forwarder.load(master)
            finally:
                self._open.release()
            for index in forwarder.users & places.keys():
                _pulse.move("sink", index, forwarder.name)

    def _rehome(
        self, role: str, place: str | None, present: list[str], preferred: str, follow: bool
    ) -> str | None:
        """Decides where a stream that is now at `place` belongs. Nowhere ends the run."""
        home = self._homes[role]
        real = [name for name in present if name not in self._virtual]
        fitting = [name for name in real if name.endswith(_pulse.MONITOR) == (role == "monitor")]
        choices: list[str | None]
        if home in self._virtual:
            if home not in present and self._forwarder and role == "monitor":
                return None  # it comes back with the forwarder
            choices = [home]
        else:
            choices = [
                preferred if follow and preferred in fitting else None,
                place if place in (fitting if role == "monitor" else real) else None,  # the user's
                home,
                *sorted(fitting, key=lambda name: name != preferred),
            ]
        choice = next((name for name in choices if name in present), None)
        if choice is None:
            gone = home.removesuffix(_pulse.MONITOR)
            self._problem = f"the sound device {gone} has gone; start again when it is back"
        else:
            self._homes[role] = choice
        return choice
