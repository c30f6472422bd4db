"""Asking NI-DAQmx which cards this computer has, and what one of them can do. No output is touched."""

from dataclasses import replace
from typing import Any

from stimrig.errors import Fault, FaultName
from stimrig.rig.ni_cards import Card, card_named, model_of

from .ni_errors import translating_errors

_MODES = {"differential": "DIFF", "rse": "RSE", "nrse": "NRSE"}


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


def identify(name: str, model: str | None) -> Card | None:
    """The card of this name, which must be this model. Raises NI-DAQmx's own errors too.

    None for an unknown card that does not describe itself. NI-DAQmx still refuses what that cannot do.
    """
    from nidaqmx.errors import DaqError
    from nidaqmx.system import Device

    device = Device(name)
    if model and model_of(model) != model_of(device.product_type):
        raise Fault(
            FaultName.DAQ_ERROR,
            f"{name} answers as {device.product_type}, but the rig file says {model}.",
            "Check the devices' names in NI MAX, and the keys device and model.",
        )
    try:
        return _ask_card(device)
    except (DaqError, ValueError):  # the second for an answer that is newer than the nidaqmx package
        return card_named(device.product_type)


def _ask_card(device: Any) -> Card:
    """A card as it describes itself. How its lines idle and which a counter takes come from the table."""
    from nidaqmx.constants import BusType, ProductCategory

    known = card_named(device.product_type) or Card(device.product_type)
    card = Card(
        known.name,
        input_lines=_terminals(device.di_lines, "port"),
        output_lines=_terminals(device.do_lines, "port"),
        counters={name: known.counters.get(name) for name in _terminals(device.co_physical_chans, "ctr")},
        idles_high=known.idles_high,
        watchdog=device.product_category in (ProductCategory.X_SERIES_DAQ, ProductCategory.MIODAQ),
        usb=device.bus_type == BusType.USB,
    )
    inputs = device.ai_physical_chans
    modes = {name: [each.name for each in inputs[name].ai_term_cfgs] for name in _terminals(inputs, "ai")}
    if not modes:
        return card
    groups = {mode: tuple(name for name in modes if word in modes[name]) for mode, word in _MODES.items()}
    return replace(
        card,
        inputs={mode: group for mode, group in groups.items() if group},
        ranges=tuple(device.ai_voltage_rngs[1::2]),
        single_rate=device.ai_max_single_chan_rate,
        total_rate=device.ai_max_multi_chan_rate,
        simultaneous=device.ai_simultaneous_sampling_supported,
    )


def _terminals(channels: Any, prefix: str) -> tuple[str, ...]:
    names = (name.lower().partition("/")[2] for name in channels.channel_names)
    return tuple(name for name in names if name.startswith(prefix))
