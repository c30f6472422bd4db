"""Noisy 9-bit oscilloscope captures of the discharge circuit, solved by ngspice and not by stimrig."""

import re
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

SHUNT = 5e-3
#: The loop's resistance besides the coil's: capacitor and leads, shunt, switch.
OTHER_RESISTANCE = 75e-3 + SHUNT + 1e-3
HAVE_NGSPICE = shutil.which("ngspice") is not None

NETLIST = """Capacitor, switch with snubbers, coil with a freewheel path (Kagan 2017, chapter 4)
Cbank bank 0 680u IC={voltage}
Rleads bank top 75m
Cbypass top 0 5u IC={voltage}
Sswitch top out drive 0 switch
Cacross top out 0.68u IC={voltage}
Dsnubber top mid diode
Rsnubber top mid 2
Csnubber mid out 3u IC={voltage}
Lcoil out winding {inductance} IC=0
Rcoil winding sense {resistance}
Rsense sense 0 5m
Dwheel 0 wheel diode
Rwheel wheel out {wheel}
Vdrive drive 0 PULSE(1 0 {duration} 1n 1n 1 2)
.model switch SW(Ron=1m Roff=100Meg Vt=0.5)
.model diode D(Is=1n N=0.1 Rs=10u)
.options method=gear reltol=1e-5
.control
tran 40n {end} 0 40n uic
wrdata current.txt i(Lcoil)
quit
.endc
.end
"""


@cache
def across_shunt(voltage, duration, henries, inductance=5e-6, resistance=0.123, freewheel=1.0):
    """As `current`, but what a shunt with this inductance reads: its volts over its resistance."""
    values = {"voltage": voltage, "duration": duration, "inductance": inductance, "resistance": resistance}
    netlist = NETLIST.format(**values, wheel=freewheel or 1e7, end=duration + 150e-6)
    netlist = netlist.replace("Rsense sense 0 5m", f"Lsense sense inner {henries} IC=0\nRsense inner 0 5m")
    times, volts = solve(netlist.replace("i(Lcoil)", "v(sense)"))
    return times, volts / SHUNT


def solve(netlist):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "circuit.cir").write_text(netlist, encoding="ascii")
        subprocess.run(["ngspice", "-b", "circuit.cir"], cwd=folder, check=True, capture_output=True)
        return np.loadtxt(Path(folder, "current.txt"), unpack=True)


@cache
def current(voltage, duration, inductance=5e-6, resistance=0.123, freewheel=1.0):
    """Times and amperes. `freewheel` is the resistance of that path, or None if it is open."""
    values = {"voltage": voltage, "duration": duration, "inductance": inductance, "resistance": resistance}
    return solve(NETLIST.format(**values, wheel=freewheel or 1e7, end=duration + 150e-6))


def reference_current(netlist, voltage, duration):
    """The same from the reference netlist, which has the parameters V0 and T and the coil L1."""
    netlist = re.sub(r"V0=\S+ T=\S+", f"V0={voltage} T={duration}", netlist, count=1)
    return solve(netlist.replace("quit", "wrdata current.txt i(L1)\nquit"))


def capture(
    waveform, rng, *, sign=1, offset=0.0, before=40e-6, fill=0.6, noise=1.5, rate=25e6, points=10_000
):
    """Times, codes and volts per code. The peak fills `fill` of the range; `noise` is in codes, rms."""
    times = np.arange(points) / rate - before
    volts = np.interp(times, *waveform, left=0, right=0) * SHUNT
    step = volts.max() / (512 * fill)
    codes = sign * (volts / step - 110 + offset) + rng.normal(0, noise, points)
    return times + rng.uniform(-50e-6, 50e-6), np.clip(np.round(codes), -256, 255), step


def write_isf(path, times, codes, step):
    preamble = (
        f':WFMPRE:BYT_NR 2;BIT_NR 16;ENCDG BIN;BN_FMT RI;BYT_OR MSB;NR_PT {len(codes)};WFID "Ch1, DC";'
        f'PT_FMT Y;XINCR {times[1] - times[0]:.6E};PT_OFF 0;XZERO {times[0]:.6E};XUNIT "s";'
        f'YMULT {step / 128:.6E};YZERO 0.0E0;YOFF 0.0E0;YUNIT "V";'
        f":CURVE #{len(str(2 * len(codes)))}{2 * len(codes)}"
    )
    path.write_bytes(preamble.encode() + (codes * 128).astype(">i2").tobytes() + b"\n\r\n")
    return path


def write_csv(path, times, codes, step):
    np.savetxt(path, np.column_stack([times, codes * step]), "%.6e", ",", newline="\r\n")
    return path
