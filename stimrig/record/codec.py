"""Events as JSON plus raw arrays. Nothing read from a file is ever executed."""

import dataclasses
import json
import math
from typing import Any

import numpy as np

from stimrig.record import events
from stimrig.record.events import Event, Intent, Samples, Started
from stimrig.trace import Floats, Trace
from stimrig.trial import Conditions, Trial

#: These names are keys in session files, whatever the classes are called.
_NAMES: dict[type, str] = {
    events.Started: "started",
    events.Resumed: "resumed",
    events.Queued: "queued",
    events.BlockStarted: "block_started",
    events.BlockEnded: "block_ended",
    events.Intent: "intent",
    Trial: "trial",
    events.Answer: "answer",
    events.Note: "note",
    events.Exclusion: "exclusion",
    events.Faulted: "faulted",
    events.Result: "result",
    events.Samples: "samples",
    events.Ended: "ended",
}
_KINDS = {name: kind for kind, name in _NAMES.items()}


def to_json(value: Any, arrays: list[Floats] | None = None) -> str:
    """JSON text. Given `arrays`, each array's samples go there and its index stands in the text."""

    def plain(item: Any) -> Any:
        if dataclasses.is_dataclass(item):
            fields = {field.name: getattr(item, field.name) for field in dataclasses.fields(item)}
            if isinstance(item, Started) and not item.windows:
                del fields["windows"]  # so that releases which know no such key still read the session
            if isinstance(item, Trace | Samples) and arrays is not None:
                fields["samples"] = len(arrays)
                arrays.append(np.asarray(item.samples))
            return {"event": _NAMES[type(item)], **fields} if type(item) in _NAMES else fields
        return item.tolist()

    return json.dumps(value, default=plain)


def from_fields(fields: dict[str, Any], arrays: list[Floats] | None = None) -> Event:
    """The event that `to_json` wrote."""
    values = dict(fields)
    kind = _KINDS[values.pop("event")]
    arrays = arrays or []
    if values.get("conditions") is not None:
        values["conditions"] = Conditions(**values["conditions"])
    if kind is Started:
        values.update(channels=tuple(values["channels"]), window=tuple(values["window"]))
    elif kind is Intent:
        values["trial"] = from_fields(values["trial"], arrays)
    elif kind is Samples:
        values.update(signals=tuple(values["signals"]), samples=arrays[values["samples"]])
    elif kind is Trial:
        for group in ("sweeps", "traces"):
            values[group] = {
                name: Trace(**{**trace, "samples": arrays[trace["samples"]]})
                for name, trace in values[group].items()
            }
        values["calibrated"] = {name: tuple(band) for name, band in values["calibrated"].items()}
    event: Event = kind(**values)
    return event


def encode(event: Event) -> bytes:
    """Two lines of JSON (the event; its arrays' types and shapes), then the arrays' bytes."""
    arrays: list[Floats] = []
    text = to_json(event, arrays)
    shapes = json.dumps([[array.dtype.str, array.shape] for array in arrays])
    return b"".join([f"{text}\n{shapes}\n".encode(), *(array.tobytes() for array in arrays)])


def opening(kind: type) -> bytes:
    """How the text of every event of this kind begins."""
    return f'{{"event": "{_NAMES[kind]}"'.encode()


def decode(payload: bytes) -> Event:
    text, shapes, raw = payload.split(b"\n", 2)
    arrays, offset = [], 0
    for dtype, shape in json.loads(shapes):
        sound = len(shape) <= 2 and all(0 <= length <= len(payload) for length in shape)
        if not sound or np.dtype(dtype).kind not in "fiu":
            raise ValueError(f"an event of {len(payload)} bytes declares an array of {shape!s:.60}")
        array = np.frombuffer(raw, np.dtype(dtype), math.prod(shape), offset).reshape(shape)
        arrays.append(array)
        offset += array.nbytes
    return from_fields(json.loads(text), arrays)
