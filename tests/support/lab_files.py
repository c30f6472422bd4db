"""Small files in other programs' formats, written from the formats' descriptions, with known contents."""

import struct

import h5py
import numpy as np


def evoked(rate, seconds, stimuli, sizes, artefact=0.0, noise=0.0):
    """A signal with a square wave of each size, from peak to peak, 5 to 9 ms after each stimulus."""
    signal = np.random.default_rng(1).normal(0, noise, round(rate * seconds))
    for time, size in zip(stimuli, sizes, strict=True):
        at, rise, middle, end = (round((time + delay) * rate) for delay in (0, 0.005, 0.007, 0.009))
        signal[at : at + 2] += artefact
        signal[rise:middle] += size / 2
        signal[middle:end] -= size / 2
    return signal


def pulses(rate, seconds, stimuli, height=5.0):
    signal = np.zeros(round(rate * seconds))
    for time in stimuli:
        signal[round(time * rate) : round((time + 0.001) * rate)] = height
    return signal


#: Blackrock's inputs: the digital limit, the analog limit and its unit. A step is 0.25 µV, or 0.1526 mV.
FRONT_END, ANALOG = (32764, 8191, b"uV"), (32764, 5000, b"mV")


def nsx_header(channels, period=1, major=2, resolution=30_000):
    """`channels` maps each label to FRONT_END or ANALOG."""
    magic, minor = (b"BRSMPGRP", 0) if major == 3 else (b"NEURALCD", 3)
    date = (2021, 3, 4, 18, 10, 30, 0, 0)
    size = 314 + 66 * len(channels)
    head = struct.pack(
        "<8sBBI16s256sII8HI", magic, major, minor, size, b"raw", b"", period, resolution, *date, len(channels)
    )
    for number, (label, (digital, analog, unit)) in enumerate(channels.items(), 1):
        limits = (-digital, digital, -analog, analog)
        head += struct.pack("<2sH16sBB4h16s20x", b"CC", number, label.encode(), 1, number, *limits, unit)
    return head


def write_nsx(path, channels, blocks, period=1, major=2):
    """`blocks` are (tick, steps as samples × channels)."""
    with path.open("wb") as file:
        file.write(nsx_header(channels, period, major))
        for tick, steps in blocks:
            file.write(struct.pack("<BQI" if major == 3 else "<BII", 1, tick, len(steps)))
            file.write(np.rint(steps).astype("<i2").tobytes())
    return path


def write_nev(path, changes, electrodes=()):
    """`changes` are (tick, the digital port's new value); each of `electrodes` has 250 nV a step."""
    size = 336 + 32 * len(electrodes)
    date = (2021, 3, 4, 18, 10, 30, 0, 0)
    head = (b"NEURALEV", 2, 3, 1, size, 104, 30_000, 30_000, *date, b"test", b"", len(electrodes))
    with path.open("wb") as file:
        file.write(struct.pack("<8sBBHIIII8H32s256sI", *head))
        for number in electrodes:
            file.write(struct.pack("<8sHBBHHhhBBH8x", b"NEUEVWAV", number, 1, number, 250, 0, 0, 0, 0, 2, 48))
        for tick, word in changes:
            file.write(struct.pack("<IHBBH94x", tick, 0, 1, 0, word))
    return path


def write_smr(path, waves, events):
    """`waves` maps a title to (rate, unit, [(start, values)]), and `events` to times. A tick is 10 µs."""
    channels = [(title, 1, *wave) for title, wave in waves.items()]
    channels += [(title, 3, 1, "", [(times[0], times)]) for title, times in events.items()]
    head = struct.pack("<h10s8shhhihhhhhid", 6, b"(C) CED 87", b"", 10, 1, 1, 5120, 32, 140, 0, 0, 0, 0, 1e-6)
    head, body = head.ljust(512, b"\0"), b""
    for number, (title, kind, rate, unit, blocks) in enumerate(channels):
        first, ticks = 5120 + len(body), round(1e5 / rate) if rate else 0
        for index, (start, values) in enumerate(blocks):
            steps = np.rint(np.asarray(values) * (6553.6 / 2 if kind == 1 else 1e5))
            data = steps.astype("<i2" if kind == 1 else "<i4").tobytes()
            following = 5120 + len(body) + 20 + len(data) if index + 1 < len(blocks) else -1
            tick = round(start * 1e5)
            last = tick + ticks * (len(values) - 1)
            body += struct.pack("<4i2h", -1, following, tick, last, number, len(values)) + data
        links = (0, -1, first, first, len(blocks), 0, 0, 0, 0, 0, b"", 0, ticks, number)
        named = (
            bytes([len(title)]) + title.encode(),
            rate,
            kind,
            0,
            2,
            0,
            bytes([len(unit)]) + unit.encode(),
            1,
        )
        head += struct.pack("<h3i6h72s2ih10sfBbff6sh", *links, *named)
    path.write_bytes(head.ljust(5120, b"\0") + body)
    return path


def write_abf2(path, units, sweeps, rate, gap_free=False):
    """`sweeps` is sweeps × samples × channels, in each channel's unit; they begin 2 s apart."""
    from neo.rawio import axonrawio

    def packed(description, size, **values):
        parts = (
            struct.pack(f"<{form}", values[key]) if key in values else bytes(struct.calcsize(f"<{form}"))
            for key, form in description
        )
        return b"".join(parts).ljust(size, b"\0")

    mode, gains = (
        3 if gap_free else 5,
        {"fInstrumentScaleFactor": 1, "fSignalGain": 1, "fADCProgrammableGain": 1},
    )
    timing = {"nOperationMode": mode, "fADCSequenceInterval": 1e6 / rate, "fSynchTimeUnit": 1}
    protocol = packed(axonrawio.protocolInfoDescription, 512, fADCRange=10, lADCResolution=32768, **timing)
    inputs = b"".join(
        packed(
            axonrawio.ADCInfoDescription,
            128,
            lADCChannelNameIndex=2 * n + 1,
            lADCUnitsIndex=2 * n + 2,
            **gains,
        )
        for n in range(len(units))
    )
    strings = b"\0\0" + "\0".join(word for pair in units.items() for word in pair).encode() + b"\0"
    starts = b"".join(struct.pack("<ii", 2_000_000 * n, sweep.size) for n, sweep in enumerate(sweeps))
    sections = {0: (1, 512, 1), 1: (2, 128, len(units)), 9: (3, len(strings), 1), 10: (5, 2, sweeps.size)}
    sections[15] = (0, 0, 0) if gap_free else (4, 8, len(sweeps))
    head = struct.pack("<4s4BIII", b"ABF2", 0, 0, 0, 2, 512, len(sweeps), 20200102).ljust(76, b"\0")
    head += b"".join(struct.pack("<IIq", *sections.get(number, (0, 0, 0))) for number in range(18))
    blocks = b"".join(block.ljust(512, b"\0") for block in (head, protocol, inputs, strings, starts))
    path.write_bytes(blocks + np.rint(sweeps * 3276.8).astype("<i2").tobytes())
    return path


def write_tdms(path, groups, interval, pieces=1, **properties):
    """`groups` maps each group to its channels' samples, in volts unless `properties` scale them."""
    from nptdms import ChannelObject, TdmsWriter

    properties = {
        "unit_string": "V",
        **({"wf_increment": interval} if interval is not None else {}),
        **properties,
    }
    with TdmsWriter(path) as writer:
        for piece in range(pieces):
            writer.write_segment(
                [
                    ChannelObject(group, name, np.array_split(samples, pieces)[piece], properties)
                    for group, channels in groups.items()
                    for name, samples in channels.items()
                ]
            )
    return path


def _store(file, parent, name, value):
    kind = "double"
    if isinstance(value, dict):
        node, kind = parent.create_group(name), "struct"
        for key, item in value.items():
            _store(file, node, key, item)
    elif isinstance(value, list):  # an array of structs
        node, kind, shelf = parent.create_group(name), "struct", file.require_group("#refs#")
        for key in value[0]:
            references = [[_store(file, shelf, f"r{len(shelf)}", item[key]).ref] for item in value]
            node.create_dataset(key, data=references, dtype=h5py.ref_dtype)
    elif isinstance(value, str):
        node, kind = parent.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2")), "char"
    else:
        node = parent.create_dataset(name, data=np.atleast_2d(np.asarray(value, float)).T)
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


def _for_scipy(value):
    if isinstance(value, list):
        rows = [tuple(item.values()) for item in value]
        return np.array(rows, dtype=[(key, object) for key in value[0]])
    return {key: _for_scipy(item) for key, item in value.items()} if isinstance(value, dict) else value


def mark_as_matlab(path):
    """Give an HDF5 file with a user block the header of version 7.3."""
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def write_mat(path, variables, version="7"):
    """Version 4, 6 (plain), 7 (compressed) or 7.3 (HDF5)."""
    if version == "7.3":
        with h5py.File(path, "w", userblock_size=512) as file:
            for name, value in variables.items():
                _store(file, file, name, value)
        mark_as_matlab(path)
    else:
        from scipy.io import savemat

        savemat(
            path, _for_scipy(variables), format="4" if version == "4" else "5", do_compression=version == "7"
        )
    return path


def signal_export(values, rate, start, titles, states):
    """What CED Signal exports: `values` is points × channels × frames, in mV."""
    points, channels, frames = values.shape
    return {
        "demo_wave_data": {
            "xlabel": "Time",
            "xunits": "s",
            "start": start,
            "interval": 1 / rate,
            "points": points,
            "chans": channels,
            "frames": frames,
            "values": values,
            "chaninfo": [{"number": n, "title": title, "units": "mV"} for n, title in enumerate(titles, 1)],
            "frameinfo": [{"number": n, "start": 4.0 * n, "state": s} for n, s in enumerate(states, 1)],
        }
    }
