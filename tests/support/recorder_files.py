"""Writers of BrainVision, EDF, Open Ephys, Intan, XDF and ABF 1 files, from the formats' descriptions.

Samples are rows × channels, in steps. `repeats` writes them so many times over, for long recordings.
"""

import json
import struct

import numpy as np


def write_brainvision(
    path, channels, rows, rate, markers=(), kind="INT_16", encoding="utf-8", repeats=1, **common
):
    """`channels` and `markers` are the entries of the two text files."""
    common = {
        "DataFile": f"{path.stem}.eeg",
        "MarkerFile": f"{path.stem}.vmrk",
        "DataFormat": "BINARY",
        "DataOrientation": "MULTIPLEXED",
        "NumberOfChannels": len(channels),
        "SamplingInterval": 1e6 / rate,
    } | common
    header = ["Brain Vision Data Exchange Header File Version 1.0", "[Common Infos]"]
    header += [f"{key}={value}" for key, value in common.items()]
    header += ["[Binary Infos]", f"BinaryFormat={kind}", "[Channel Infos]", "; Each entry: Ch<n>=<Name>"]
    header += [f"Ch{number}={entry}" for number, entry in enumerate(channels, 1)]
    listed = ["Brain Vision Data Exchange Marker File, Version 1.0", "[Marker Infos]"]
    listed += [f"Mk{number}={entry}" for number, entry in enumerate(markers, 1)]
    for suffix, lines in ((".vhdr", header), (".vmrk", listed)):
        path.with_suffix(suffix).write_bytes("\r\n".join([*lines, ""]).encode(encoding))
    steps = rows.astype({"INT_16": "<i2", "INT_32": "<i4", "IEEE_FLOAT_32": "<f4"}[kind])
    with path.with_suffix(".eeg").open("wb") as file:
        for part in steps.T if common["DataOrientation"] == "VECTORIZED" else [steps]:
            file.writelines([part.tobytes()] * repeats)
    return path


def write_edf(path, signals, duration, starts=None, annotations=(), paused=False, stated=None, repeats=1):
    """`signals` maps each label to its unit, the size of a step, and records × samples.

    With `starts`, the records' times, it is an EDF+ file. The suffix .bdf makes it one of 24 bits.
    """
    name, size = ("BDF", 3) if path.suffix == ".bdf" else ("EDF", 2)
    limit, records = 2 ** (8 * size - 1), len(next(iter(signals.values()))[2])
    fields = [
        (
            label,
            "",
            unit,
            f"{-limit * step:.8g}",
            f"{(limit - 8) * step:.8g}",
            -limit,
            limit - 8,
            "",
            steps.shape[1],
            "",
        )
        for label, (unit, step, steps) in signals.items()
    ]
    if starts is not None:
        fields.append((f"{name} Annotations", "", "", -1, 1, -limit, limit - 1, "", 60, ""))

    def padded(*cells):
        return b"".join(str(text).encode("latin-1").ljust(width)[:width] for text, width in cells)

    kind = "" if starts is None else f"{name}+{'D' if paused else 'C'}"
    head = (b"\xffBIOSEMI" if size == 3 else b"0       ") + padded(
        *[("X X X X", 80), ("Startdate 04-MAR-2021 X X X", 80), ("04.03.21", 8), ("10.30.00", 8)],
        *[
            (256 * (len(fields) + 1), 8),
            (kind, 44),
            (stated or records * repeats, 8),
            (duration, 8),
            (len(fields), 4),
        ],
    )
    for column, width in enumerate((16, 80, 8, 8, 8, 8, 8, 80, 8, 32)):
        head += padded(*((row[column], width) for row in fields))
    rows = np.concatenate([np.rint(steps).astype("<i4") for _, _, steps in signals.values()], axis=1)
    packed, waiting = rows.view(np.uint8).reshape(records, -1, 4)[:, :, :size], list(annotations)
    with path.open("wb") as file:
        file.write(head)
        for record in range(records * repeats):
            file.write(packed[record % records].tobytes())
            if starts is not None:
                lists = f"+{starts[record]:g}\x14\x14\0"
                lists += "".join(f"+{time:g}\x150.001\x14{text}\x14\0" for time, text in waiting[:2])
                del waiting[:2]
                file.write(lists.encode().ljust(60 * size, b"\0"))
    return path


def write_open_ephys(folder, streams, messages=(), old=False, repeats=1):
    """One recording in the binary format, of version 0.5 if `old`.

    `streams` maps each name to its `channels` (name, step, unit), `rows`, `rate`, sample `numbers`
    (or the first), TTL `edges` (sample number, signed line), and the `seconds` of sample number zero.
    """
    structure = {"GUI version": "0.5.5" if old else "0.6.7", "continuous": [], "events": [], "spikes": []}
    numbers_file = "timestamps.npy" if old else "sample_numbers.npy"

    def save(where, numbers, stream, **arrays):
        where.mkdir(parents=True)
        np.save(where / numbers_file, np.asarray(numbers, np.int64))
        if not old:
            np.save(where / "timestamps.npy", np.divide(numbers, stream["rate"]) + stream.get("seconds", 0))
        for name, values in arrays.items():
            np.save(where / f"{name}.npy", values)

    for number, (name, stream) in enumerate(streams.items(), 100):
        own, rows = f"Board-{number}.{name}/", stream["rows"].astype("<i2")
        shared = {"sample_rate": stream["rate"], "stream_name": name, "source_processor_id": number}
        channels = [
            dict(zip(("channel_name", "bit_volts", "units"), each, strict=True))
            for each in stream["channels"]
        ]
        described = {"channels": channels, "num_channels": len(channels), "source_processor_name": "Board"}
        structure["continuous"].append({"folder_name": own} | shared | described)
        numbers = stream["numbers"]
        numbers = np.arange(numbers, numbers + len(rows) * repeats) if np.isscalar(numbers) else numbers
        save(folder / "continuous" / own, numbers, stream)
        with (folder / "continuous" / own / "continuous.dat").open("wb") as file:
            file.writelines([rows.tobytes()] * repeats)
        edges = np.array(stream.get("edges", ()), np.int64).reshape(-1, 2)
        states = {"channel_states" if old else "states": edges[:, 1].astype("<i2")}
        states |= {"channels": np.abs(edges[:, 1]).astype("<u2")} if old else {}
        save(folder / "events" / own / "TTL", edges[:, 0], stream, **states)
        structure["events"].append({"folder_name": f"{own}TTL/", "channel_name": "TTL"} | shared)
    texts = np.array([text for _, text in messages], "S513")
    save(
        folder / "events/MessageCenter", [at for at, _ in messages], next(iter(streams.values())), text=texts
    )
    structure["events"].append(
        {"folder_name": "MessageCenter/", "channel_name": "Messages", "sample_rate": 1000}
    )
    (folder / "structure.oebin").write_text(json.dumps(structure))
    return folder


def write_open_ephys_legacy(folder, steps, rows, rate, numbers, edges=(), messages=(), ending="", repeats=1):
    """`steps` maps each channel to its step. `numbers` has each record's first sample number."""

    def header(**fields):
        fields = {
            "format": "'Open Ephys Data Format'",
            "version": 0.4,
            "date_created": "'4-Mar-2021 103000'",
        } | fields
        return "".join(f"header.{key} = {value};\n" for key, value in fields.items()).encode().ljust(1024)

    folder.mkdir(parents=True, exist_ok=True)
    layout = [
        ("number", "<i8"),
        ("count", "<u2"),
        ("recording", "<u2"),
        ("samples", ">i2", 1024),
        ("mark", "u1", 10),
    ]
    for (name, step), column in zip(steps.items(), rows.T, strict=True):
        records = np.zeros(len(numbers), layout)
        records["number"], records["count"], records["mark"] = numbers, 1024, [*range(9), 255]
        records["samples"] = np.resize(np.tile(column.astype("i2"), repeats), records["samples"].shape)
        with (folder / f"100_{name}{ending}.continuous").open("wb") as file:
            file.writelines([header(channel=f"'{name}'", sampleRate=rate, bitVolts=step), records])
    events = (struct.pack("<qhBBBBH", at, 0, 3, 100, state > 0, abs(state) - 1, 0) for at, state in edges)
    (folder / f"all_channels{ending}.events").write_bytes(header(sampleRate=rate) + b"".join(events))
    (folder / f"messages{ending}.events").write_text("".join(f"{at} {text}\n" for at, text in messages))
    return folder


#: Each kind of Intan signal's number in a header of .rhd and of .rhs, and its files' prefix in a folder.
_INTAN_KINDS = {
    "amplifier": (0, 0, "amp"),
    "dcamplifier": (None, None, "dc"),
    "stim": (None, None, "stim"),
    "auxiliary": (1, None, "aux"),
    "analogin": (3, 3, "board"),
    "digitalin": (4, 5, "board"),
}


def _intan_header(signals, rate, rhs):
    def text(words):
        return struct.pack("<I", 2 * len(words)) + words.encode("utf-16-le")

    if rhs:
        head = struct.pack("<Ihhfh8fh2f2h3f", 0xD69127AC, 3, 0, rate, 0, *[0] * 8, 0, 0, 0, 0, 0, 1e-5, 0, 0)
        head += text("") * 3 + struct.pack("<hh", "dcamplifier" in signals, 14)
    else:
        head = struct.pack("<Ihhfh6fh2f", 0xC6912702, 3, 0, rate, 0, *[0] * 6, 0, 0, 0)
        head += text("") * 3 + struct.pack("<hh", 0, 13)
    listed = [
        text(name) * 2 + struct.pack("<4h", order, order, number, 1) + bytes(22 if rhs else 20)
        for kind, channels in signals.items()
        if (number := _INTAN_KINDS[kind][1 if rhs else 0]) is not None
        for order, name in enumerate(channels)
    ]
    group = text("Port A") + text("A") + struct.pack("<3h", 1, len(listed), len(signals["amplifier"]))
    return head + text("n/a") + struct.pack("<h", 1) + group + b"".join(listed)


def write_intan(path, signals, rate, layout="blocks", stamps=None, repeats=1):
    """`signals` maps kinds, in the order above, to their channels' words; an amplifier's are signed.

    The `layout` is "blocks", or a file for each of the "signals" or "channels". A step of current is 10 µA.
    """
    count = len(next(iter(signals["amplifier"].values())))
    stamps = (np.arange(count) if stamps is None else stamps).astype("<i4")
    words = {kind: np.array(list(channels.values())).astype(int) for kind, channels in signals.items()}
    if "digitalin" in words and layout != "channels":
        words["digitalin"] = sum(line << bit for bit, line in enumerate(words["digitalin"]))[None]
    path.parent.mkdir(exist_ok=True)
    with path.open("wb") as file:
        file.write(_intan_header(signals, rate, path.suffix == ".rhs"))
        if layout == "blocks":
            words["amplifier"] += 32768
            columns = [
                row[:: 4 if kind == "auxiliary" else 1] for kind, rows in words.items() for row in rows
            ]
            blocks = np.hstack([row.astype("<u2").reshape(count // 128, -1) for row in columns])
            for repeat in range(repeats):
                file.write(
                    np.hstack([(stamps + repeat * count).view("<u2").reshape(-1, 256), blocks]).tobytes()
                )
            return path
    with path.with_name("time.dat").open("wb") as file:
        file.writelines(stamps + repeat * count for repeat in range(repeats))
    for kind, rows in words.items():
        names = [f"{_INTAN_KINDS[kind][2]}-{name}" for name in signals[kind]]
        for name, part in zip(names, rows, strict=True) if layout == "channels" else [(kind, rows.T)]:
            with path.with_name(f"{name}.dat").open("wb") as file:
                file.writelines([part.astype("<u2").tobytes()] * repeats)
    return path


def _xdf_chunk(tag, content):
    return struct.pack("<BIH", 4, len(content) + 2, tag) + content


XDF_START = b"XDF:" + _xdf_chunk(1, b"<info><version>1.0</version></info>")
XDF_BOUNDARY = _xdf_chunk(5, bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4"))


def xdf_header(number, name, kind, rate, channels=(("", ""),)):
    listed = "".join(
        f"<channel><label>{label}</label><unit>{unit}</unit></channel>" for label, unit in channels
    )
    xml = (
        f"<info><name>{name}</name><channel_count>{len(channels)}</channel_count><nominal_srate>{rate}</nominal_srate>"
        f"<channel_format>{kind}</channel_format><desc><channels>{listed}</channels></desc></info>"
    )
    return _xdf_chunk(2, struct.pack("<I", number) + xml.encode())


def xdf_samples(number, times, rows, stamped=1):
    """`rows` is an array, or a list of texts. Every `stamped`th sample has its time."""
    if isinstance(rows, list):
        texts = [text.encode() for text in rows]
        body = b"".join(
            struct.pack("<BdBB", 8, time, 1, len(text)) + text
            for time, text in zip(times, texts, strict=True)
        )
    else:
        samples = np.zeros(
            len(rows), [("flag", "u1"), ("time", "<f8"), ("values", rows.dtype, rows.shape[1:])]
        )
        samples["flag"][::stamped], samples["time"], samples["values"] = 8, times, rows
        kept = np.ones((len(rows), samples.itemsize), bool)
        kept[samples["flag"] == 0, 1:9] = False
        body = samples.view(np.uint8)[kept.ravel()].tobytes()
    return _xdf_chunk(3, struct.pack("<IBI", number, 4, len(rows)) + body)


def xdf_offset(number, time, offset):
    return _xdf_chunk(4, struct.pack("<Idd", number, time, offset))


def write_abf1(path, units, sweeps, rate, mode=5, starts=None, tags=(), repeats=1):
    """`sweeps` is sweeps × rows × channels, in steps of 1/3276.8. Times are in ticks of 10 µs.

    Without `starts`, the file has no list of its sweeps. A tag is a time, a comment and a kind.
    """
    head, width = bytearray(6144), len(units)
    data = np.rint(sweeps).astype("<i2").tobytes()
    listed = b"".join(struct.pack("<ii", start, sweeps[0].size) for start in starts or ())
    after = 12 + -(-len(data) * repeats // 512)
    for at, form, *values in [
        (0, "4sfhih", b"ABF ", 1.83, mode, sweeps.size * repeats, 0),
        (16, "ii", len(sweeps), 20210304),
        (40, "iii", 12, after + 1, len(tags)),
        (92, "ii", after, len(listed) // 8),
        (120, "hf", width, 1e6 / rate / width),
        (130, "f4xi", 10, sweeps[0].size),
        (244, "f4xi", 10, 32768),
        (410, "16h", *range(width), *[-1] * (16 - width)),
        (442, "10s" * width, *(name.encode().ljust(10) for name in units)),
        (602, "8s" * width, *(unit.encode().ljust(8) for unit in units.values())),
        *((at, "16f", *[1] * 16) for at in (730, 922, 1050)),
    ]:
        struct.pack_into(f"<{form}", head, at, *values)
    marks = b"".join(
        struct.pack("<i56shh", time, text.encode().ljust(56), kind, 0) for time, text, kind in tags
    )
    with path.open("wb") as file:
        file.writelines(
            [head, *[data] * repeats, bytes(-len(data) * repeats % 512), listed.ljust(512, b"\0"), marks]
        )
    return path
