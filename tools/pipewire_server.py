"""A private PipeWire with no hardware, for playing a call through an installed echo canceller.

feed ─┬─► echocancel.speaker ─► speaker ──────────┬─► tape
      └─► microphone ─► echocancel.microphone ────┘
"""

import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import correlate

from echocancel._errors import EchoCancelError
from echocancel.simulate._signals import Signal
from tools.pulse_server import PulseServer, isolated_environment

SAMPLE_RATE = 48_000
INSTALLER = Path(__file__).with_name("pipewire")
_SHIPPED_SETTINGS = Path(__file__).parents[1] / "csrc/pipewire/echocancel.conf"
_LONG_QUANTUM = 1024  # frames in a cycle of the graph; this many ride out a busy machine
_PATIENCE_S = 30
_ATTEMPTS = 3  # without real-time priority the daemon misses a cycle now and then
_MARGIN_S = 0.5  # of silence around a call, while the graph starts and drains
_AS_ON_HARDWARE = "vm.overrides = { }"  # in a virtual machine it allows only long cycles
_NO_HARDWARE = """
wireplumber.profiles = { main = {
    hardware.audio = disabled hardware.bluetooth = disabled hardware.video-capture = disabled
} }
"""
# The same for WirePlumber 0.4.
_NO_HARDWARE_OR_DESKTOP = """
alsa_monitor.enabled = false
v4l2_monitor.enabled = false
libcamera_monitor.enabled = false
default_access.properties["enable-flatpak-portal"] = false
"""


def missing_packages() -> list[str]:
    """By their Debian names."""
    programs = {"pipewire-bin": "pw-link"} | {
        name: name for name in ("pipewire-pulse", "wireplumber", "cmake")
    }
    missing = [package for package, program in programs.items() if not shutil.which(program)]
    return missing + ([] if Path("/usr/include/spa-0.2").is_dir() else ["libspa-0.2-dev"])


def _null_device(name: str, kind: str, positions: Sequence[str], priority: int = 0) -> str:
    return f"""{{ factory = adapter args = {{
        factory.name = support.null-audio-sink node.name = {name} media.class = Audio/{kind}
        audio.position = [ {" ".join(positions)} ] priority.session = {priority}
    }} }}"""


@dataclass(frozen=True)
class Tape:
    """What the graph did, sample for sample beside the microphone that went in."""

    clean: Signal
    played: Signal  # a column for each loudspeaker


class Home:
    """A user's home folder, in which programs see no other sound server or session."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.quantum: int | None = _LONG_QUANTUM  # None leaves it to the programs
        self.settings = folder / "pipewire/echocancel.conf"
        self.start = folder / ".local/lib/echocancel/start"
        self.environment = {
            name: value
            for name, value in isolated_environment(folder).items()
            if not name.startswith(("PIPEWIRE_", "SPA_", "WIREPLUMBER_"))
        } | {"XDG_STATE_HOME": str(folder), "DISABLE_RTKIT": "1"}

    def configure(self, changes: dict[str, str]) -> None:
        """Puts the shipped settings back, with some of their text replaced."""
        text = _SHIPPED_SETTINGS.read_text()
        for old, new in changes.items():
            if old not in text:
                raise ValueError(f"the settings have no {old!r}")
            text = text.replace(old, new)
        self.settings.write_text(text)

    def run(self, *command: object) -> subprocess.CompletedProcess[str]:
        words = list(map(str, command))
        return subprocess.run(words, env=self.environment, capture_output=True, text=True)

    def check(self, *command: object) -> None:
        if (done := self.run(*command)).returncode:
            raise RuntimeError(f"{command} failed: {done.stdout}{done.stderr}")

    @contextmanager
    def running(self, *command: object) -> Iterator[subprocess.Popen[bytes]]:
        with (self.folder / "log").open("ab") as log:
            words = list(map(str, command))
            process = subprocess.Popen(words, env=self.environment, stdout=log, stderr=log)
        try:
            yield process
        finally:
            process.kill()
            process.wait()

    def retry(self, *command: object, until: str = "") -> None:
        deadline = time.monotonic() + _PATIENCE_S
        while (done := self.run(*command)).returncode or until not in done.stdout:
            if time.monotonic() > deadline:
                log = (self.folder / "log").read_text()
                raise RuntimeError(f"{command} gave: {done.stdout}{done.stderr}\n{log}")
            time.sleep(0.05)

    @contextmanager
    def daemon(self, devices: Sequence[str] = ()) -> Iterator[subprocess.Popen[bytes]]:
        """The stock daemon and session manager, with null devices in place of the hardware."""
        clock = _AS_ON_HARDWARE
        if self.quantum:
            limits = (f"default.clock.{end}-quantum = {self.quantum}" for end in ("min", "max"))
            clock += f" clock.power-of-two-quantum = false {' '.join(limits)}"
        additions = {
            "pipewire/pipewire.conf.d/clock.conf": f"context.properties = {{ {clock} }}",
            "pipewire/pipewire.conf.d/devices.conf": f"context.objects = [ {' '.join(devices)} ]",
            "pipewire/pipewire-pulse.conf.d/vm.conf": f"pulse.properties = {{ {_AS_ON_HARDWARE} }}",
            "wireplumber/wireplumber.conf.d/60-test.conf": _NO_HARDWARE,
            "wireplumber/main.lua.d/60-test.lua": _NO_HARDWARE_OR_DESKTOP,
            "wireplumber/bluetooth.lua.d/60-test.lua": "bluez_monitor.enabled = false",
        }
        for name, text in additions.items():
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            (self.folder / name).write_text(text)
        with self.running("pipewire") as process:
            self.retry("pw-link", "--output")
            with self.running("wireplumber"):
                self.retry("pw-metadata", until='"default"')
                yield process

    @contextmanager
    def server(self, positions: Sequence[str] = ("FL", "FR")) -> Iterator[None]:
        """With the devices of the picture above."""
        tracks = _tracks(positions)
        devices = [
            _null_device("speaker", "Sink", positions, priority=2000),
            _null_device("microphone", "Source/Virtual", ["MONO"], priority=3000),
            _null_device("feed", "Sink", tracks[:-1]),
            _null_device("tape", "Sink", tracks),
        ]
        with self.daemon(devices):
            self.retry("pw-link", "--output", until="tape:monitor")
            yield

    def play_call(self, mic: Signal, far: Signal, positions: Sequence[str] = ("FL", "FR")) -> Tape:
        """Runs the installed canceller in real time. `far` has a column for each position."""
        for _ in range(_ATTEMPTS):
            if tape := self._play_once(mic, far, positions):
                return tape
        raise EchoCancelError("the graph keeps dropping audio: the machine is too busy")

    def _play_once(self, mic: Signal, far: Signal, positions: Sequence[str]) -> Tape | None:
        tracks, margin = _tracks(positions), round(_MARGIN_S * SAMPLE_RATE)
        *sides, mic_track, clean_track = tracks
        links = [
            (f"feed:monitor_{mic_track}", "microphone:input_MONO"),
            (f"feed:monitor_{mic_track}", f"tape:playback_{mic_track}"),
            (f"echocancel.microphone:capture_{positions[-1]}", f"tape:playback_{clean_track}"),
        ]
        monitoring = "monitor.mode = true" in self.settings.read_text()
        for side, position in zip(sides, positions, strict=True):
            sink = "speaker" if monitoring else "echocancel.speaker"
            links.append((f"feed:monitor_{side}", f"{sink}:playback_{position}"))
            links.append((f"speaker:monitor_{position}", f"tape:playback_{side}"))
        call, taped = self.folder / "call.wav", self.folder / "tape.wav"
        padded = np.pad(np.column_stack([far, mic]), ((margin, margin), (0, 0)))
        soundfile.write(call, padded, SAMPLE_RATE, "FLOAT")

        with ExitStack() as stack:
            stack.enter_context(self.server(positions))
            stack.enter_context(self.running(self.start))
            for link in links:
                self.retry("pw-link", *link)
            self.retry("pw-link", "--links", until="echocancel.capture:input")
            record = ["pw-record", "--target=tape", "--properties=stream.capture.sink=true"]
            record += ["--format=f32", f"--channels={len(tracks)}", _channel_map(tracks)]
            recorder = stack.enter_context(self.running(*record, taped))
            self.retry("pw-link", "--links", until="pw-record:input")
            self.check("pw-play", "--target=feed", _channel_map(tracks[:-1]), call)
            recorder.terminate()
            recorder.wait(_PATIENCE_S)
        frames = soundfile.read(taped, dtype="float32")[0]
        start = np.flatnonzero(frames[:, -2])[0] - np.flatnonzero(mic)[0]
        frames = frames[start : start + len(mic)]
        whole = np.array_equal(frames[:, -2], mic)
        return Tape(clean=frames[:, -1], played=frames[:, :-2]) if whole else None


def _tracks(positions: Sequence[str]) -> list[str]:
    """One for each loudspeaker, then the microphone, then the clean audio."""
    return [f"AUX{number}" for number in range(len(positions) + 2)]


def _channel_map(tracks: Sequence[str]) -> str:
    return f"--channel-map={','.join(tracks)},"  # version 1.4 drops a name that ends the text


def lag(part: Signal, whole: Signal) -> int:
    """The samples by which `part` comes later in `whole`."""
    return int(np.argmax(correlate(whole, part)[len(part) - 1 :]))


@contextmanager
def home_with_plugin() -> Iterator[Home]:
    with tempfile.TemporaryDirectory(prefix="pw-") as name:  # short: a socket's path must be
        home = Home(Path(name))
        home.check(INSTALLER, "install")
        yield home


@contextmanager
def pipewire_server(quantum: int | None = _LONG_QUANTUM) -> Iterator[PulseServer]:
    """`pulse_server`, but with PipeWire behind the same interface."""
    with tempfile.TemporaryDirectory(prefix="pw-") as name:
        home = Home(Path(name))
        home.quantum = quantum
        with home.daemon() as process, home.running("pipewire-pulse"):
            home.retry("pactl", "info")
            server = PulseServer(process, home.environment)
            server.add_room()
            home.retry("pactl", "info", until="Default Source: room.monitor")
            yield server
