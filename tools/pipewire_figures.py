"""Our PipeWire plugin beside its WebRTC plugin, on the same calls: python -m tools.pipewire_figures

Each call goes through a private daemon in real time, so leave the machine idle for three minutes.
"""

import numpy as np
from pystoi import stoi

from echocancel._errors import EchoCancelError
from echocancel._speech import demo_speech
from echocancel.simulate import Call, make_call, room_path
from echocancel.simulate._signals import Signal
from tools.pipewire_server import SAMPLE_RATE, Home, Tape, home_with_plugin, lag, missing_packages
from tools.scoring.running import run_tool

_ROOMS = ((0.15, 30), (0.3, 60), (0.5, 120))  # reverberation in seconds, delay in milliseconds
_FAR_ONLY_S, _DOUBLE_TALK_S, _NEAR_ONLY_S = (4, 7), (7, 11), (12, 15)
_ATTEMPTS = 3
# WebRTC's own block. At any other quantum the module drops or repeats that plugin's audio.
_QUANTUM = 480
_WEBRTC = {"aec-echocancel": "aec-webrtc", "node.latency = 256/48000": ""}
_OPTION = "echocancel.denoise = false"
_ECHO_ONLY = {_OPTION: "webrtc.noise_suppression = false webrtc.high_pass_filter = false"}
_SYSTEMS = {
    "echocancel": {},
    "WebRTC, its defaults": _WEBRTC,
    "WebRTC, echo only": _WEBRTC | _ECHO_ONLY,
}


def _part(signal: Signal, seconds: tuple[int, int]) -> Signal:
    return signal[seconds[0] * SAMPLE_RATE : seconds[1] * SAMPLE_RATE]


def _gain_db(before: Signal, after: Signal, seconds: tuple[int, int]) -> float:
    return float(20 * np.log10(_part(after, seconds).std() / _part(before, seconds).std()))


def _call(seed: int, rt60_s: float, delay_ms: float) -> Call:
    far = np.resize(demo_speech("far", SAMPLE_RATE), _DOUBLE_TALK_S[1] * SAMPLE_RATE)
    far = np.pad(far, (0, (_NEAR_ONLY_S[1] + 1) * SAMPLE_RATE - len(far)))
    near = np.pad(0.5 * demo_speech("near", SAMPLE_RATE), (_DOUBLE_TALK_S[0] * SAMPLE_RATE, 0))
    path = room_path(SAMPLE_RATE, rt60_s=rt60_s, seed=seed)
    return make_call(far, path, SAMPLE_RATE, near=near, delay_ms=delay_ms, seed=seed)


def _undisturbed(home: Home, call: Call) -> Tape:
    """A cycle that the module misses shows in its playback, and would count against the plugin."""
    for _ in range(_ATTEMPTS):
        tape = home.play_call(call.mic, np.column_stack([call.far, call.far]))
        played = tape.played[lag(call.far, tape.played[:, 0]) :, 0]
        if np.array_equal(played, call.far[: len(played)]):
            return tape
    raise EchoCancelError("the module keeps missing cycles: the machine is too busy")


def _measure(home: Home, call: Call) -> list[float]:
    tape = _undisturbed(home, call)
    late = lag(_part(call.near, _NEAR_ONLY_S), tape.clean[_NEAR_ONLY_S[0] * SAMPLE_RATE :])
    clean = tape.clean[late:]
    return [
        -_gain_db(call.mic, clean, _FAR_ONLY_S),
        _gain_db(call.near, clean, _NEAR_ONLY_S),
        _gain_db(call.near, clean, _DOUBLE_TALK_S),
        stoi(_part(call.near, _DOUBLE_TALK_S), _part(clean, _DOUBLE_TALK_S), SAMPLE_RATE),
        1000 * late / SAMPLE_RATE,
        1000 * lag(call.far, tape.played[:, 0]) / SAMPLE_RATE,
    ]


def main() -> int:
    if missing := missing_packages():
        raise EchoCancelError(f"install {' '.join(missing)}")
    calls = [_call(seed, *room) for seed, room in enumerate(_ROOMS)]
    print("| | Echo loss | Talker alone | In double talk | STOI there | Microphone | Speaker |")
    print("|---" * 7 + "|")
    with home_with_plugin() as home:
        home.quantum = _QUANTUM
        for name, changes in _SYSTEMS.items():
            home.configure(changes)
            means = np.mean([_measure(home, call) for call in calls], axis=0)
            cells = "{:.1f} dB | {:+.1f} dB | {:+.1f} dB | {:.2f} | {:.0f} ms | {:.0f} ms"
            print(f"| {name} | {cells.format(*means)} |", flush=True)
    return 0


if __name__ == "__main__":
    run_tool(main)
