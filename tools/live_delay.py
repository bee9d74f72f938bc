"""Measures the delay that `echocancel live` adds for a call program, on private sound servers.

Bursts of sound are recorded before and after each path, as a call program would record them. The
delay is the time between a sample's two arrivals, so it includes every buffer and the canceller.

    python -m tools.live_delay
"""

import os
import selectors
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tools.pipewire_server import pipewire_server
from tools.pulse_server import SAMPLE_RATE, PulseServer, pulse_server

_LAYOUT = ("--raw", "--format=float32le", f"--rate={SAMPLE_RATE}", "--channels=1")
_RECORDER_MS = 5
_PERIOD_S = 0.3137  # no multiple of any block, so the bursts meet the blocks at every phase
_BURST_S = 0.06
_LEVEL = 0.25
_QUIET_S = 0.5  # before and after the bursts
_SERVERS: dict[str, Callable[[], AbstractContextManager[PulseServer]]] = {
    "PulseAudio": pulse_server,
    "PipeWire": partial(pipewire_server, quantum=None),
}


@contextmanager
def _running(server: PulseServer, *command: str, **options: Any) -> Iterator[Any]:
    with subprocess.Popen(command, env=server.environment, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


def _bursts(count: int) -> NDArray[np.float32]:
    """A voiced sound, which a suppressor lets through."""
    time_s = np.arange(round(_PERIOD_S * SAMPLE_RATE)) / SAMPLE_RATE
    voice = sum(np.cos(2 * np.pi * 200 * harmonic * time_s) for harmonic in range(1, 11)) / 10
    period = _LEVEL * voice * (time_s < _BURST_S)
    quiet = np.zeros(round(_QUIET_S * SAMPLE_RATE))
    return np.concatenate([quiet, np.tile(period, count), quiet]).astype(np.float32)


def _onset_times(pieces: list[tuple[float, bytes]]) -> NDArray[np.float64]:
    """When the first loud sample of each burst arrived."""
    data = b"".join(piece for _, piece in pieces)
    loud = np.flatnonzero(np.abs(np.frombuffer(data[: len(data) // 4 * 4], "<f4")) > _LEVEL / 4)
    onsets = loud[np.diff(loud, prepend=-SAMPLE_RATE) > 2 * _BURST_S * SAMPLE_RATE]
    ends = np.cumsum([len(piece) for _, piece in pieces])
    return np.array([pieces[index][0] for index in np.searchsorted(ends, 4 * onsets, "right")])


def delays_ms(
    server: PulseServer, sink: str, before: str, after: str, bursts: int
) -> NDArray[np.float64]:
    """Plays into `sink`, and times each burst from the source `before` to the source `after`."""
    heard: dict[str, list[tuple[float, bytes]]] = {before: [], after: []}
    with ExitStack() as stack, selectors.DefaultSelector() as selector:
        for source in heard:
            command = ("parec", f"--device={source}", f"--latency-msec={_RECORDER_MS}", *_LAYOUT)
            recorder = stack.enter_context(_running(server, *command, stdout=subprocess.PIPE))
            selector.register(recorder.stdout, selectors.EVENT_READ, source)
        sound = stack.enter_context(tempfile.TemporaryFile())
        _bursts(bursts).tofile(sound)
        sound.seek(0)
        command = ("pacat", f"--device={sink}", "--latency-msec=500", *_LAYOUT)
        player = stack.enter_context(_running(server, *command, stdin=sound))
        while player.poll() is None:
            for key, _ in selector.select(_QUIET_S):
                heard[key.data].append((time.monotonic(), os.read(key.fd, 2**16)))
    sent, received = _onset_times(heard[before]), _onset_times(heard[after])
    if not len(sent) == len(received) == bursts:
        raise RuntimeError(f"of {bursts} bursts {len(sent)} went in and {len(received)} came out")
    return 1000 * (received - sent)


def main() -> None:
    bursts = 30
    for (system, start), mode in product(_SERVERS.items(), ("--virtual", "--monitor")):
        with start() as server:
            server.add_sink("mouth")
            live = (sys.executable, "-m", "echocancel", "live", mode, "--json", *sys.argv[1:])
            devices = ("--input-device", "mouth.monitor")
            with _running(server, *live, *devices, stdout=subprocess.PIPE) as process:
                process.stdout.readline()
                paths = {"microphone": ("mouth", "mouth.monitor", "echocancel_mic")}
                if mode == "--virtual":
                    paths["speaker"] = ("echocancel", "echocancel.monitor", "room.monitor")
                for name, path in paths.items():
                    delays = delays_ms(server, *path, bursts)
                    print(
                        f"{system} {mode} {name}: median {np.median(delays):.0f} ms, "
                        f"{delays.min():.0f} to {delays.max():.0f} ms"
                    )


if __name__ == "__main__":
    main()
