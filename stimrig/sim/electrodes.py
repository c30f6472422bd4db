"""The simulated EMG electrodes: responses, the stimulus artefact, noise and hum, in the pass band."""

import numpy as np
from numpy.typing import NDArray

from stimrig.rig.config import RigFile
from stimrig.sim.animal import Evoked
from stimrig.sim.power import MEMORY
from stimrig.trace import Floats

_RATE = 60_000.0
_GRID = np.arange(8192) / _RATE
_NOISE_SAMPLES = 2**18
#: The artefact is a doublet of this width, which the filter draws out to about 1.4 ms.
_DOUBLET = 0.1e-3
#: Its height at the electrodes for each volt on the capacitor.
_ARTEFACT_PER_VOLT = 8e-5
#: A tail's height is stated for this time after a pulse from this voltage.
_TAIL_TIME, _TAIL_VOLTAGE = 2e-3, 400.0


def _filtered(rig: RigFile, samples: Floats) -> Floats:
    """A first-order high pass and a second-order Butterworth low pass."""
    frequency = 1j * np.fft.rfftfreq(len(samples), 1 / _RATE)
    low, high = frequency / rig.amplifier.low_cut, frequency / rig.amplifier.high_cut
    return np.fft.irfft(np.fft.rfft(samples) * low / (1 + low) / (1 + np.sqrt(2) * high + high**2))


def filtered_amplitude(rig: RigFile, evoked: Evoked, muscle: str) -> float:
    """Peak to peak, after the amplifier's filter."""
    return float(np.ptp(_filtered(rig, evoked.signal(muscle, _GRID))))


class Emg:
    def __init__(self, rig: RigFile, rng: np.random.Generator) -> None:
        self._rig = rig
        self._waves: list[tuple[float, dict[str, Floats]]] = []
        noise = _filtered(self._rig, rng.standard_normal(_NOISE_SAMPLES))
        self._noise = noise * rig.simulation.noise / noise.std()
        #: By muscle: its place in the noise, and its share of the artefact and of the hum.
        self._leads = {
            name: (int(rng.integers(_NOISE_SAMPLES)), rng.uniform(0.5, 1.5), rng.uniform(0.5, 1.5))
            for name in rig.muscles
        }

    def stimulate(self, time: float, evoked: Evoked, voltage: float) -> None:
        """The artefact is that of a pulse from `voltage`."""
        doublet = (
            _ARTEFACT_PER_VOLT * voltage * (np.select([_GRID < _DOUBLET, _GRID < 2 * _DOUBLET], [1.0, -1.0]))
        )
        simulation = self._rig.simulation
        height = (simulation.artefact_tail or 0.0) * voltage / _TAIL_VOLTAGE
        tail = height * np.exp((_TAIL_TIME - _GRID) / simulation.tail_decay)
        alive = 0.0 if simulation.dead_nerve else 1.0
        waves = {
            name: _filtered(self._rig, alive * evoked.signal(name, _GRID) + share * (doublet + tail))
            for name, (_, share, _) in self._leads.items()
        }
        self._waves = [*(each for each in self._waves if each[0] > time - MEMORY), (time, waves)]

    def electrodes(self, name: str, times: Floats, lost: NDArray[np.bool_]) -> Floats:
        """The filtered volts at the electrodes. Where they are `lost`, there is only noise and hum."""
        simulation = self._rig.simulation
        place, _, hum = self._leads[name]
        volts = self._noise[(np.rint(times * _RATE).astype(np.int64) + place) % _NOISE_SAMPLES]
        volts += hum * simulation.hum * np.sin(2 * np.pi * simulation.mains * times + place)
        for start, waves in self._waves:
            if times[0] <= start + _GRID[-1] and start <= times[-1]:
                volts += np.where(lost, 0.0, np.interp(times - start, _GRID, waves[name], left=0, right=0))
        return np.asarray(volts)
