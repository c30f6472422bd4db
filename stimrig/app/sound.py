"""A rising chime for a question, an alarm for a fault, and three low falling notes for a reminder."""

import os
import shutil
import sys
import wave
from pathlib import Path

import numpy as np
from platformdirs import user_cache_dir
from PySide6.QtCore import QProcess
from PySide6.QtWidgets import QApplication

from stimrig.errors import InputError
from stimrig.files.output import writing

_TUNES = {"prompt": (660, 880), "fault": (988, 740) * 3, "reminder": (523, 0, 440, 0, 349)}
_PLAYERS = ("afplay", "paplay", "pw-play", "aplay")
_RATE, _NOTE = 22050, 0.16


def sound_file(name: str) -> Path:
    path = Path(os.environ.get("STIMRIG_CACHE") or user_cache_dir("stimrig", appauthor=False)) / f"{name}.wav"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        times = np.arange(int(_RATE * _NOTE)) / _RATE
        notes = [np.sin(2 * np.pi * pitch * times) * np.sin(np.pi * times / _NOTE) for pitch in _TUNES[name]]
        with writing(path, overwrite=True) as scratch, wave.open(str(scratch), "wb") as file:
            file.setparams((1, 2, _RATE, 0, "NONE", ""))
            file.writeframes((np.concatenate(notes) * 20000).astype("<i2").tobytes())
    return path


def play(name: str) -> None:
    """Returns at once. Without a player, the system's beep stands in."""
    try:
        if sys.platform == "win32":
            import winsound

            winsound.PlaySound(str(sound_file(name)), winsound.SND_FILENAME | winsound.SND_ASYNC)
        elif player := next(filter(None, map(shutil.which, _PLAYERS)), None):
            QProcess.startDetached(player, [str(sound_file(name))])
        else:
            QApplication.beep()
    except (OSError, RuntimeError, InputError):
        QApplication.beep()
