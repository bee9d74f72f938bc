"""A private PulseAudio server whose microphone hears its speaker, for tests and the soak."""

import ctypes.util
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

SAMPLE_RATE = 48_000
_START_TIMEOUT_S = 30


def missing_packages() -> list[str]:
    """By their Debian names."""
    present = {
        "pulseaudio": shutil.which("pulseaudio"),
        "pulseaudio-utils": shutil.which("pactl"),
        "libportaudio2": ctypes.util.find_library("portaudio"),
        "libasound2-plugins": any(
            any(Path("/usr").glob(f"{folder}/alsa-lib/*_pcm_pulse.so"))
            for folder in ("lib*", "lib/*")
        ),
    }
    return [package for package, found in present.items() if not found]


@dataclass(frozen=True)
class PulseServer:
    process: subprocess.Popen[bytes]
    environment: dict[str, str]  # a program run with this sees no other sound server

    def pactl(self, *arguments: str) -> str:
        return subprocess.run(
            ["pactl", *arguments], env=self.environment, capture_output=True, text=True, check=True
        ).stdout

    def add_sink(self, name: str, channels: int = 1) -> str:
        """What is played into it comes out of `name`.monitor. Returns its module's index."""
        return self.pactl(
            *("load-module", "module-null-sink", f"sink_name={name}", "format=float32le"),
            f"rate={SAMPLE_RATE} channels={channels} sink_properties=device.description={name}",
            "norewinds=1",  # wakes at once, and never takes back what its monitor has given out
        ).strip()

    def add_room(self) -> None:
        self.add_sink("room")
        self.pactl("set-default-sink", "room")
        self.pactl("set-default-source", "room.monitor")


def isolated_environment(folder: Path) -> dict[str, str]:
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("PULSE_")}
    return inherited | {
        "HOME": str(folder),
        "XDG_CONFIG_HOME": str(folder),
        "XDG_RUNTIME_DIR": str(folder),
        "PULSE_SERVER": f"unix:{folder}/pulse/native",
        "DBUS_SESSION_BUS_ADDRESS": f"unix:path={folder}/no-bus",
        "DBUS_SYSTEM_BUS_ADDRESS": f"unix:path={folder}/no-bus",
        "JACK_DEFAULT_SERVER": folder.name,
        "LC_ALL": "C.UTF-8",
    }


@contextmanager
def pulse_server() -> Iterator[PulseServer]:
    """Its default speaker is `room`, and its default microphone `room.monitor`."""
    with tempfile.TemporaryDirectory(prefix="pulse-") as name:  # short: a socket's path must be
        folder = Path(name)
        environment = isolated_environment(folder)
        command = ["pulseaudio", "-n", "--daemonize=no", "--exit-idle-time=-1", "--realtime=no"]
        command += ["--disable-shm=yes", "-L", "module-native-protocol-unix"]
        with (folder / "log").open("wb") as log:
            process = subprocess.Popen(command, env=environment, stdout=log, stderr=log)
        try:
            deadline = time.monotonic() + _START_TIMEOUT_S
            while subprocess.run(
                ["pactl", "info"], env=environment, capture_output=True
            ).returncode:
                if process.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError(f"PulseAudio did not start:\n{(folder / 'log').read_text()}")
                time.sleep(0.02)
            server = PulseServer(process, environment)
            server.add_room()
            yield server
        finally:
            process.kill()
            process.wait()
