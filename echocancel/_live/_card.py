"""The C engine running on sound devices."""

import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from echocancel import _checks
from echocancel._canceller import EchoCanceller
from echocancel._errors import EchoCancelError
from echocancel._files import Samples
from echocancel._live._devices import share_a_clock
from echocancel._live._graph import GraphStreams
from echocancel._live._portaudio import close_streams, sounddevice
from echocancel._live._route import CARD_ROLES, RELAYED_ROLES, Port, Route, common_rate, open_stream
from echocancel._native import ffi, lib

MIC, FAR, CLEAN = 0, slice(1, -1), -1  # the far end has one column or two
QUEUE_S = 20.0  # how long Python may be held up, by the GIL or a disk, without loss
DEFAULT_BUFFER_MS = 40.0
# Beside a monitor. The server keeps what is not fetched in time, so this only sets how often it
# delivers: every block.
MONITORED_BUFFER_MS = 10.0
_BUFFER_RANGE_MS = (10, 300)  # the round trip must stay within the canceller's reach

_WAKE_UP_S = 6.0  # Bluetooth and idle PulseAudio devices take seconds to start
_SETTLE_S = 0.15  # the underruns of a start are over by then
_PAIRED_S = 0.55  # two streams have found their alignment by then: three windows of pairing.c
_STALL_S = 1.2  # a running device that moves no audio for this long is gone
# Time during which this program did not run itself is not held against a device.
_LONGEST_STEP_S = 0.1
_BURST_S = 0.1  # how far a healthy device may fall behind beyond its buffer
_CLOSE_TIMEOUT_S = 0.25  # a healthy stream closes in milliseconds, one on a frozen server never
_COUNTERS = {
    "microphone": "mic_frames",
    "speaker": "speaker_frames",
    "far-end": "far_frames",
    "monitor": "far_frames",
    "clean": "clean_frames",
}


class DeviceGoneError(EchoCancelError):
    pass


def _callback(role: str) -> Any:
    relayed = role in RELAYED_ROLES
    return ffi.addressof(lib, "ec_duplex_relay_callback" if relayed else "ec_duplex_callback")


class Card:
    """One thread at a time may play, one may fetch the state, and one may do the rest."""

    def __init__(
        self,
        route: Route,
        preferred_rates: Iterable[int],
        far_channels: int,
        buffer_ms: float | None,
        canceller_options: Mapping[str, Any],
    ) -> None:
        self.route = route
        self._own_choice = buffer_ms is None
        buffer_ms = DEFAULT_BUFFER_MS if buffer_ms is None else buffer_ms
        self._buffer_s = _checks.number("buffer_ms", buffer_ms, *_BUFFER_RANGE_MS) / 1000
        self._ports = route.ports(far_channels)
        self.sample_rate = common_rate(self._ports.values(), preferred_rates)
        channels = {role: port.channels for role, port in self._ports.items()}
        self.speaker_channels = channels.get("speaker", 0)
        relayed_channels = channels.get("far-end", channels.get("monitor", 0))
        self.reference_channels = min(
            relayed_channels or far_channels, self.speaker_channels or relayed_channels, 2
        )
        self._canceller = EchoCanceller(
            self.sample_rate, far_channels=self.reference_channels, **canceller_options
        )
        self.latency: int = self._canceller.latency
        self._state_size = len(self._canceller.save())

        config = {
            "sample_rate": self.sample_rate,
            "mic_channels": channels["microphone"],
            "speaker_channels": self.speaker_channels,
            "far_channels": relayed_channels,
            "reference_channels": self.reference_channels,
            "clean_channels": 1 if route.graph_source else channels.get("clean", 0),
            "in_step": route.graph_source is not None,
            "buffer_frames": round(self._buffer_s * self.sample_rate),
            "queue_frames": round(QUEUE_S * self.sample_rate),
        }
        duplex = lib.ec_duplex_create(
            self._canceller._handle, ffi.new("ec_duplex_config *", config)
        )
        if not duplex:
            raise MemoryError("no memory for the audio queues")
        self._duplex = ffi.gc(duplex, lib.ec_duplex_destroy)
        if route.fifo is not None and not lib.ec_duplex_send_to_fifo(duplex, route.fifo):
            raise EchoCancelError("cannot feed the virtual microphone: too many files are open")
        self._meters = ffi.new("ec_duplex_meters *")
        self._streams: dict[str, Any] = {}  # by the role of the first port
        self._moved = dict.fromkeys(self._ports, 0)
        self._idle_s = dict.fromkeys(self._ports, 0.0)
        self._at_start = dict(self._moved)
        self._checked = self._speaker_moved_at = 0.0
        self._may_split = self._awake = self._hung = False
        self._unreported = self._start_up_dropouts = 0
        self.running = False  # every device has settled, and the canceller has begun

    def start(self) -> None:
        """Call `check` until `running`, and `close` whatever happens."""
        if self.route.graph_source:
            self._join_graph(self.route.graph_source)
        else:
            groups = [[port] for port in self._ports.values()]
            if self.speaker_channels and share_a_clock(self.route.mic, self.route.speaker):
                self._may_split = self.route.mic.system == "ALSA"
                groups[:2] = [groups[0] + groups[1]]
            self._open(groups)
        self._start(self._streams)
        self._checked = time.monotonic()

    def _join_graph(self, source_name: str) -> None:
        buffer_frames = self._buffer_of(self._ports["microphone"]) * self.sample_rate
        graph = GraphStreams(self._duplex, self.sample_rate, buffer_frames, self.route.owner)
        self._streams["microphone"] = graph
        for role, port in self._ports.items():
            graph.record(port, _callback(role))
        graph.offer_microphone(source_name, _callback("clean"))

    def _open(self, groups: list[list[Port]]) -> None:
        for group in groups:
            role = group[0].role
            self._streams[role] = open_stream(
                group,
                self.route,
                self.sample_rate,
                self._buffer_of(group[0]),
                _callback(role),
                self._duplex,
            )

    def _buffer_of(self, port: Port) -> float:
        lossless = port.direction == "input" and port.device.server_name
        if self._own_choice and self.route.monitor and lossless:
            return MONITORED_BUFFER_MS / 1000
        return self._buffer_s

    def _start(self, roles: Iterable[str]) -> None:
        for role in roles:
            try:
                self._streams[role].start()
            except sounddevice().PortAudioError as error:
                raise EchoCancelError(f"cannot start {self._ports[role]} ({error})") from error

    def _split_stream(self) -> None:
        """Goes on with one stream for each direction, because ALSA duplex bears dropouts badly.

        PortAudio may give the stream up. If it does not, what a sound server captured meanwhile
        stays queued for ever, and every dropout adds to the delay.
        """
        self._may_split = False
        self._unreported += not self.dropouts
        old = self._streams.pop("microphone")
        groups = [[self._ports[role]] for role in CARD_ROLES]
        try:
            # A server would take seconds to wake a device that was let go first; a raw card has
            # to be let go first.
            with suppress(EchoCancelError):
                self._open(groups)
        finally:
            stopped = close_streams([old], self, _STALL_S)
        if not stopped:  # its callback could still run beside the new ones
            self._hung = True
            raise EchoCancelError("the old stream hangs")
        self._open([group for group in groups if group[0].role not in self._streams])
        self._start(CARD_ROLES)
        self._at_start, self._awake = dict(self._moved), False

    @property
    def dropouts(self) -> int:
        return int(self.counts().dropouts) + self._unreported - self._start_up_dropouts

    def check(self) -> None:
        """Raises if a device has gone. Call it several times a second."""
        if self._may_split and (self.dropouts or not self._streams["microphone"].active):
            try:
                self._split_stream()
            except EchoCancelError as error:
                raise self._gone(self._ports["microphone"]) from error
        now = time.monotonic()
        step, self._checked = min(now - self._checked, _LONGEST_STEP_S), now
        counts = self.counts()
        if self.speaker_channels:
            self._notice_underrun(counts.speaker_frames, now)
        for role, port in self._ports.items():
            moved = getattr(counts, _COUNTERS[role])
            self._idle_s[role] = self._idle_s[role] + step if moved == self._moved[role] else 0.0
            self._moved[role] = moved
            ended = role in self._streams and not self._streams[role].active
            if ended or self._idle_s[role] > (_STALL_S if self._awake else _WAKE_UP_S):
                raise self._gone(port)
        # An output takes its first buffer at once, before it really plays.
        since_start = min(self._moved[role] - self._at_start[role] for role in self._ports)
        two_streams = "speaker" in self._streams or "monitor" in self._ports
        settle_s = _PAIRED_S if two_streams and not self.running else _SETTLE_S
        self._awake = since_start > max(2 * self._buffer_s, settle_s) * self.sample_rate
        if self._awake and not self.running:
            self.running = True
            self._start_up_dropouts = self.dropouts
            lib.ec_duplex_begin(self._duplex)

    def _notice_underrun(self, speaker_frames: int, now: float) -> None:
        """ALSA's PulseAudio plugin does not always report one, but the clock shows it."""
        played_s = (speaker_frames - self._moved["speaker"]) / self.sample_rate
        if played_s:
            behind_s = now - self._speaker_moved_at - played_s
            self._unreported += self._awake and behind_s > self._buffer_s + _BURST_S
            # Read after the count, as `now` was before it: waiting for the GIL never looks late.
            self._speaker_moved_at = time.monotonic()

    def _gone(self, port: Port) -> DeviceGoneError:
        return DeviceGoneError(
            f"{port} {'stopped' if self.running else 'did not start'}: "
            "the sound server has died or the device was unplugged"
        )

    def close(self) -> None:
        streams, self._streams = list(self._streams.values()), {}
        if streams and not close_streams(streams, self, _CLOSE_TIMEOUT_S):
            self._hung = True

    def load_state(self, state: bytes) -> bool:
        """`EchoCanceller.load`, before `start`."""
        return self._canceller.load(state)

    def ask_for_state(self) -> None:
        lib.ec_duplex_ask_for_state(self._duplex)

    def take_state(self) -> bytes:
        """Empty until the callback has answered."""
        state = bytearray(self._state_size)
        return bytes(
            state[: lib.ec_duplex_take_state(self._duplex, ffi.from_buffer(state), len(state))]
        )

    def final_state(self) -> bytes:
        """After `close`. Empty if a stream hangs, since its callback could still run."""
        return b"" if self._hung else self._canceller.save()

    def play(self, frames: Samples) -> int:
        """Queues contiguous (frames, speaker_channels) and returns how many fitted."""
        return int(
            lib.ec_duplex_play(self._duplex, ffi.from_buffer("float[]", frames), len(frames))
        )

    def cut(self) -> None:
        lib.ec_duplex_cut(self._duplex)

    @property
    def queued(self) -> int:
        return int(lib.ec_duplex_queued(self._duplex))

    def read(self) -> Samples:
        """All that has been captured since the last call, in the columns MIC, FAR and CLEAN."""
        count = lib.ec_duplex_readable(self._duplex)
        frames = np.empty((count, self.reference_channels + 2), np.float32)
        lib.ec_duplex_read(self._duplex, ffi.from_buffer("float[]", frames), len(frames))
        return frames

    def meters(self) -> Any:
        """The ec_duplex_meters of the first callback after the previous call."""
        lib.ec_duplex_get_meters(self._duplex, self._meters)
        return self._meters

    def counts(self) -> Any:
        return lib.ec_duplex_get_counts(self._duplex)
