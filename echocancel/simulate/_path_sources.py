"""Turns what a user names as an echo path into taps."""

import re
from pathlib import Path

import numpy as np

from echocancel._errors import EchoCancelError
from echocancel._files import open_audio
from echocancel.simulate._path_text import parse_taps
from echocancel.simulate._paths import g168_path, resampled_path, room_path
from echocancel.simulate._signals import Signal, as_signal, check_range

_G168 = re.compile(r"(?:g\.?168[-:_ ]?)?(d\.?\d+)", re.IGNORECASE)
_ROOM = re.compile(r"room(?::(\d+\.?\d*|\.\d+))?", re.IGNORECASE)
_TEXT_SUFFIXES = (".txt", ".csv", ".tsv", ".dat", ".json", "")


def is_g168(source: str) -> bool:
    return bool(_G168.fullmatch(source))


def load_path(source: str, sample_rate: int, *, file_rate: int | None, seed: int) -> Signal:
    """`source` is "D.2" to "D.9", "room", "room:RT60" or a file.

    Text and .npy files have no rate of their own: they are at `file_rate`, or else `sample_rate`.
    """
    if named := _G168.fullmatch(source):
        return g168_path(named[1], sample_rate)
    if room := _ROOM.fullmatch(source):
        if room[1] is None:
            return room_path(sample_rate, seed=seed)
        return room_path(sample_rate, rt60_s=float(room[1]), seed=seed)

    file = Path(source)
    if not file.exists() or file.is_dir():
        raise EchoCancelError(
            f"there is no echo path {source!r}: "
            "give an audio, text or .npy file, D.2 to D.9, room, or room:0.5 for that RT60"
        )
    rate = sample_rate if file_rate is None else file_rate
    check_range("the path's rate", rate, 1000, 768_000)
    if file.suffix.lower() == ".npy":
        taps = _read_array(file)
    elif file.suffix.lower() in _TEXT_SUFFIXES:
        taps = parse_taps(file.read_bytes(), source)
    else:
        with open_audio(file) as audio:
            # Not a mix: two microphones' responses would comb-filter each other.
            taps, rate = np.concatenate([b[:, 0] for b in audio.blocks()]), audio.sample_rate
    taps = as_signal(source, taps)
    if not taps.any():
        raise EchoCancelError(f"{source} holds only zeros, which make no echo")
    return resampled_path(taps, rate, sample_rate)


def _read_array(file: Path) -> Signal:
    try:
        # Mapped, not loaded: a damaged header could otherwise claim all the memory.
        return np.atleast_1d(np.asarray(np.lib.format.open_memmap(file, mode="r")).squeeze())
    except (ValueError, EOFError) as error:
        raise EchoCancelError(f"{file} is not an array of numbers from numpy.save") from error
