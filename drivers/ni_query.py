"""Asking NI-DAQmx which cards this computer has, and what one of them can do. No output is touched."""

from .ni_errors import translating_errors


def list_devices() -> list[tuple[str, str]]:
    """The name and product type of each device that NI-DAQmx has on record. No network is searched.

    Raises a `Fault` where NI-DAQmx is not installed. A device that does not give its type has "".
    """
    from nidaqmx.errors import DaqError
    from nidaqmx.system import Device, System

    found = []
    with translating_errors("NI-DAQmx", "list its devices"):
        for name in System.local().devices.device_names:
            try:
                found.append((name, Device(name).product_type))
            except DaqError:
                found.append((name, ""))
    return found
