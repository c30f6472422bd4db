"""Small files of Biopac, CED Signal, LabChart and NWB, written from the formats' descriptions."""

import struct
import zlib
from datetime import UTC, datetime

import numpy as np

ACQ_STEP, ACQ_OFFSET = 2.0**-11, 0.25


def acq_header(channels, rate, count, modern=False, compressed=False):
    """`channels` maps a name to (unit, divider, "i2" or "f8"); `count` is a channel's number of samples.

    The file is AcqKnowledge 3.8.1's, or 4.1's, which is big-endian.
    """
    order, size = (">", 2400) if modern else ("<", 1944)
    head = bytearray(size)
    struct.pack_into(f"{order}hiih4xd", head, 0, 0, 84 if modern else 41, size, len(channels), 1000 / rate)
    struct.pack_into(f"{order}i", head, 972 if modern else 1936, compressed)
    for name, (unit, divider, _) in channels.items():
        entry = bytearray(254)
        fields = (254, name.encode(), unit.encode(), count(name), ACQ_STEP, ACQ_OFFSET)
        struct.pack_into(f"{order}i2x40s22x20sidd", entry, 0, *fields)
        struct.pack_into(f"{order}h", entry, 152 if modern else 250, divider)
        head += entry
    head += struct.pack(">i", 4) if modern else struct.pack("<hh", 4, 0)
    for _, _, dtype in channels.values():
        head += struct.pack(f"{order}hh", *((2, 2) if dtype == "i2" else (8, 1)))
    return bytes(head)


def acq_markers(markers, modern=False):
    """`markers` are (sample, text, type). An empty journal follows them."""
    if modern:
        data = struct.pack(">3i13x", 0, len(markers) + 1, len(markers))
        for sample, text, kind in markers:
            data += struct.pack(">I4xh4sh", sample, -1, kind.encode(), len(text) + 1) + text.encode() + b"\0"
        return data + struct.pack(">i", 4)
    data = struct.pack("<2i", 0, len(markers))
    for sample, text, _ in markers:
        data += struct.pack("<i6xh", sample, len(text)) + text.encode() + b"\0"
    return data + b"\x44\x33\x22\x11" + struct.pack("<hi", 0, 80) + bytes(80)


def acq_packed(channels, modern=False):
    """Each channel's little-endian bytes, compressed, with the headers that go before them."""
    yield bytes(52 if modern else 38)
    for data in channels:
        packed = zlib.compress(data, 1)
        yield struct.pack((">" if modern else "<") + "52x2i", len(data), len(packed)) + packed


def write_acq(path, channels, rate, markers=(), modern=False, compressed=False):
    """`channels` maps a name to (unit, divider, "i2" or "f8", its values at the base rate)."""
    order, stored = ">" if modern and not compressed else "<", {}
    for name, (_, divider, dtype, values) in channels.items():
        steps = np.rint((values - ACQ_OFFSET) / ACQ_STEP) if dtype == "i2" else values
        stored[name] = steps[::divider].astype(order + dtype)
    described = {name: channel[:3] for name, channel in channels.items()}
    data = acq_header(described, rate, lambda name: len(stored[name]), modern, compressed)
    if not compressed:
        samples = [
            (n * channels[name][1], place, values[n : n + 1].tobytes())
            for place, (name, values) in enumerate(stored.items())
            for n in range(len(values))
        ]
        data += b"".join(sample for _, _, sample in sorted(samples))
    data += acq_markers(markers, modern)
    if compressed:
        data += b"".join(acq_packed([values.tobytes() for values in stored.values()], modern))
    path.write_bytes(data + bytes(600))
    return path


CFS_TYPES = ("i1", "u1", "<i2", "<u2", "<i4", "<f4", "<f8")


def _counted(text):
    return bytes([len(text)]) + text.encode("cp1252")


def write_cfs(path, channels, frames, rate, start=0.0, variables=(), deleted=()):
    """`channels` maps a name to (unit, type), and `variables` to a unit. The channels are interleaved.

    A frame is (steps of each channel, gain, offset, marker times, the variables' values). Frames whose
    numbers are `deleted` stay in the file, but leave its chain and its table.
    """
    row = np.dtype([(name, dtype) for name, (_, dtype) in channels.items()])
    entries = [
        (name, unit, CFS_TYPES.index(dtype), 0, row.itemsize, 0) for name, (unit, dtype) in channels.items()
    ]
    entries += [("Marker time", "s", 4, 1, 8, len(row) + 1), ("Keyboard", "", 4, 1, 8, len(row))]
    body = b"".join(
        struct.pack("<22s10s10sBBhh", _counted(name), _counted(unit), _counted("s"), *rest)
        for name, unit, *rest in entries
    )
    body += bytes(36)
    for number, name in enumerate(variables):
        body += struct.pack("<22sh10sh", _counted(name), 6, _counted(variables[name]), 8 * number)
    body += struct.pack("<34xh", 8 * len(variables))
    kept, header_bytes = [], 30 + 24 * len(entries) + 8 * len(variables)
    with path.open("wb") as file:
        file.write(bytes(178) + body)
        for number, (steps, gain, offset, markers, values) in enumerate(frames):
            rows, at = np.rec.fromarrays(steps, dtype=row), file.tell()
            data = rows.tobytes() + b"".join(struct.pack("<ii", round(time * 1e6), 97) for time in markers)
            head = struct.pack("<3IH16x", kept[-1] if kept else 0, at, len(data), 0)
            for name in channels:
                head += struct.pack("<2I4f", row.fields[name][1], len(rows), gain, offset, 1 / rate, start)
            for column in (0, 4):
                head += struct.pack("<2I4f", rows.nbytes + column, len(markers), 1e-6, 0, 0, 0)
            file.write(data + head + struct.pack(f"<{len(values)}d", *values))
            kept += [] if number in deleted else [at + len(data)]
        table = file.tell()
        file.write(struct.pack(f"<{len(kept)}I", *kept))
        counts = (len(entries), 0, len(variables), 178 + len(body), header_bytes, kept[-1], len(kept), 1)
        head = (b'CEDFILE"', file.tell(), b"10:30:00", b"18/03/21", *counts, table)
        file.seek(0)
        file.write(struct.pack("<8s14xI8s8s5hIHH74xI", *head))
    return path


def text_matrix(rows):
    """MATLAB's matrix of characters."""
    width = max(map(len, rows))
    return np.array([row.ljust(width) for row in rows])


def labchart_export(titles, blocks, comments=()):
    """A block has (rate, unit, values) or None for each channel. Comments are (block, seconds, text)."""
    shape, data, units = (len(titles), len(blocks)), [], []
    export = {name: np.full(shape, -1.0) for name in ("datastart", "dataend", "unittextmap")}
    export |= {name: np.zeros(shape) for name in ("samplerate", "firstsampleoffset")}
    for column, block in enumerate(blocks):
        for row, channel in enumerate(block):
            if channel:
                rate, unit, values = channel
                units += [] if unit in units else [unit]
                first = sum(map(len, data)) + 1
                data.append(values)
                export["datastart"][row, column], export["dataend"][row, column] = (
                    first,
                    first + len(values) - 1,
                )
                export["samplerate"][row, column] = rate
                export["unittextmap"][row, column] = units.index(unit) + 1
    ticks, words = export["samplerate"].max(axis=0), sorted({text for _, _, text in comments})
    export |= {"data": np.concatenate(data), "titles": text_matrix(titles), "unittext": text_matrix(units)}
    export |= {"tickrate": ticks[:, None], "blocktimes": 738_233.5 + 6 * np.arange(len(blocks)) / 86_400}
    if comments:
        rows = [[-1, n, round(time * ticks[n - 1]), 1, words.index(text) + 1] for n, time, text in comments]
        export |= {"com": np.array(rows, dtype=float), "comtext": text_matrix(words)}
    return export


def acqknowledge_export(channels, rate):
    """`channels` maps a label to (unit, values)."""
    return {
        "data": np.stack([values for _, values in channels.values()], axis=1),
        "labels": text_matrix(list(channels)),
        "units": text_matrix([unit for unit, _ in channels.values()]),
        "isi": 1000 / rate,
        "isi_units": "ms",
        "start_sample": 0.0,
    }


def nwb_file(labels=()):
    """An empty file of pynwb's, with an electrode for each label."""
    import pynwb

    file = pynwb.NWBFile("test", "1", datetime(2020, 1, 2, tzinfo=UTC))
    if labels:
        group = file.create_electrode_group("emg", "surface", "hand", file.create_device("amplifier"))
        file.add_electrode_column("label", "muscle")
        for label in labels:
            file.add_electrode(group=group, location="hand", label=label)
    return file


def write_nwb(path, file):
    import pynwb

    with pynwb.NWBHDF5IO(path, "w") as io:
        io.write(file, cache_spec=False)
    return path
