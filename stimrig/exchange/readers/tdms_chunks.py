"""Part of a TDMS channel that was written in one go. npTDMS would read all of it for every sweep."""

from collections.abc import Callable
from typing import Any, BinaryIO

import numpy as np

from stimrig.exchange.recording import Values, read_array

#: npTDMS reads chunks of up to this many bytes itself.
LARGE_CHUNK = 2**23
_INTERLEAVED, _BIG_ENDIAN, _DAQMX = 1 << 5, 1 << 6, 1 << 7


def _runs(tdms: Any, channel: Any) -> list[tuple[int, np.dtype[Any], int]] | None:
    """For each chunk: its position, a row with the channel's sample as `x`, and the number of rows."""
    segments = [segment for segment in tdms._reader._segments if segment.num_chunks]
    if not any(s.next_segment_pos - s.data_position > LARGE_CHUNK * s.num_chunks for s in segments):
        return None
    runs = []
    for segment in segments:
        objects = [each for each in segment.ordered_objects if each.has_data]
        paths = [each.path for each in objects]
        if channel.path not in paths:
            continue
        if segment.toc_mask & _DAQMX or segment.final_chunk_lengths_override is not None:
            return None
        before, own = objects[: paths.index(channel.path)], objects[paths.index(channel.path)]
        dtype = np.dtype(own.data_type.nptype).newbyteorder(">" if segment.toc_mask & _BIG_ENDIAN else "<")
        skip, offset, size = sum(each.data_size for each in before), 0, dtype.itemsize
        if segment.toc_mask & _INTERLEAVED and len(objects) > 1:
            skip, offset = 0, sum(each.data_type.size for each in before)
            size = sum(each.data_type.size for each in objects)
        row = np.dtype({"names": ["x"], "formats": [dtype], "offsets": [offset], "itemsize": size})
        step, start = sum(each.data_size for each in objects), segment.data_position + skip
        runs += [(start + chunk * step, row, int(own.number_values)) for chunk in range(segment.num_chunks)]
    return runs if sum(count for _, _, count in runs) == len(channel) else None


def sample_reader(tdms: Any, channel: Any, file: BinaryIO) -> Callable[[int, int], Values]:
    """Reads `channel`, scaled. The short cut uses npTDMS's own index, and is dropped if that has changed."""
    try:
        from nptdms.base_segment import RawChannelDataChunk

        runs, scale, wrap = _runs(tdms, channel), channel._scale_data, RawChannelDataChunk.channel_data
    except (ImportError, AttributeError):
        runs = None
    if runs is None:
        return lambda first, stop: np.asarray(channel.read_data(first, stop - first), dtype=np.float64)
    starts = np.cumsum([0, *(count for _, _, count in runs)])

    def read(first: int, stop: int) -> Values:
        parts = []
        for index in range(np.searchsorted(starts, first, "right") - 1, np.searchsorted(starts, stop)):
            position, row, count = runs[index]
            low, high = max(0, first - int(starts[index])), min(count, stop - int(starts[index]))
            parts.append(read_array(file, position + low * row.itemsize, row, high - low)["x"])
        return np.asarray(scale(wrap(np.concatenate(parts))), dtype=np.float64)

    return read
