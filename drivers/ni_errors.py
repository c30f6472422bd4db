"""NI-DAQmx's errors, as faults that say what helps."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from stimrig.errors import Fault, FaultName

FIFO_OVERFLOW, NOT_SUPPORTED = -200361, -200452
_BUFFER_OVERRUN, _RESERVED = -200279, -50103
_WATCHDOG_EXPIRED = {-200678, -200644}
_GONE = {-200045, -201003, -88705, -88708, -88709, -88710, -50405, -200220}


def unplugged(device: str, reason: str) -> Fault:
    return Fault(
        FaultName.DAQ_UNPLUGGED,
        f"{device} is unplugged or cannot be reached ({reason}).",
        "Check its USB cable and its name in NI MAX. If replugging does not help, restart stimrig.",
    )


def watchdog_expired(device: str) -> Fault:
    return Fault(
        FaultName.HEARTBEAT_LOST,
        f"The watchdog of {device} stopped hearing from stimrig, and put the relays at rest.",
        "Close programs that load the computer, keep it from sleeping, and check the card's cable. "
        "Then arm again.",
    )


def _fault(device: str, action: str, code: int, words: str) -> Fault:
    if code in _GONE:
        return unplugged(device, f"error {code}")
    if code in _WATCHDOG_EXPIRED:
        return watchdog_expired(device)
    if code == FIFO_OVERFLOW:
        return Fault(
            FaultName.OVERRUN,
            f"The memory on {device} itself overflowed, and samples were lost: its link to the computer "
            f"did not keep up (error {code}).",
            "Plug it straight into the computer, with no hub or virtual machine between, or lower its "
            "rate. A myDAQ has kept up with 100 kHz on both inputs. A larger buffer does not help.",
        )
    if code == _BUFFER_OVERRUN:
        advice = "Close programs that load the computer, or lower the instrument's rate."
        return Fault(FaultName.OVERRUN, f"The buffer of {device} overran, and samples were lost.", advice)
    advice = "Close NI MAX and other programs that use it." if code == _RESERVED else "Check the rig file."
    return Fault(FaultName.DAQ_ERROR, f"{device} could not {action}: {words} (error {code}).", advice)


@contextmanager
def translating_errors(
    device: str, action: str, log: Callable[[str], None] = lambda line: None, harmless: int | None = None
) -> Iterator[None]:
    """An error whose code is `harmless` is only logged."""
    from nidaqmx import errors

    log(f"{device}: {action}")
    try:
        yield
    except (errors.DaqNotFoundError, errors.DaqNotSupportedError) as error:
        advice = "Install NI-DAQmx from ni.com. A myDAQ needs Windows."
        raise Fault(FaultName.DAQ_DRIVER, "National Instruments' driver is not installed.", advice) from error
    except errors.Error as error:
        code, words = getattr(error, "error_code", 0), str(error).strip().partition("\n")[0]
        log(f"{device}: error {code}: {words}")
        if code != harmless:
            raise _fault(device, action, code, words) from error
