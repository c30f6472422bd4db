"""NWB files as other laboratories write them with pynwb."""

import numpy as np
import pytest
from lab_files import evoked, pulses
from maker_files import nwb_file, write_nwb
from pytest import approx

from stimrig.exchange.readers import nwb_signals

pynwb = pytest.importorskip("pynwb")

WINDOW = ("--window", "2ms:16ms")
TIMES, SIZES = [0.1, 0.3, 0.5], [1, 2, 4]
EMG = evoked(2000, 0.6, TIMES, SIZES)


def intensities(session):
    return [trial.intensity for trial in session.trials]


def with_emg():
    file = nwb_file()
    file.add_acquisition(pynwb.TimeSeries(name="FDI", data=EMG, unit="mV", rate=2000.0))
    return file


def test_an_electrode_labelled_as_a_sync_line_gives_the_stimuli(tmp_path, imported, millivolts):
    file, sync = nwb_file(["FDI", "TTL"]), np.zeros(len(EMG))
    sync[[200, 600, 1000]] = 5000
    region = file.create_electrode_table_region([0, 1], "both")
    data = np.stack([EMG, sync], axis=1)
    file.add_acquisition(
        pynwb.ecephys.ElectricalSeries(name="EMG", data=data, electrodes=region, rate=2000.0, conversion=1e-3)
    )
    session = imported(write_nwb(tmp_path / "a.nwb", file), *WINDOW)
    assert (session.header.channels, millivolts(session, "EMG 1")) == (("EMG 1",), approx(SIZES, rel=1e-4))


def test_stimuli_and_intensities_come_from_the_trials(tmp_path, imported, millivolts):
    file = nwb_file(["FDI", "APB"])
    steps = np.stack([EMG * 1000] * 2, axis=1).astype("i2")
    scaling = {"conversion": 1e-6, "channel_conversion": [1.0, 0.5], "offset": 0.25}
    region = file.create_electrode_table_region([0, 1], "both")
    file.add_acquisition(
        pynwb.ecephys.ElectricalSeries(name="EMG", data=steps, electrodes=region, rate=2000.0, **scaling)
    )
    columns = {
        "stim_time": "s",
        "stim_off_time": "s",
        "intensity": "percent",
        "dose": "",
        "pulse_width_us": "",
    }
    for name, description in columns.items():
        file.add_trial_column(name, description)
    for time, intensity in ((0.3, 40), (np.nan, 0), (0.1, 30), (0.5, 50)):  # out of order, with a sham
        row = {
            "stim_time": time,
            "stim_off_time": time + 1e-3,
            "intensity": intensity,
            "dose": intensity / 10,
        }
        file.add_trial(np.nan_to_num(time - 0.05), 0.6, pulse_width_us=200, **row)
    path = write_nwb(tmp_path / "a.nwb", file)
    for options in ((), ("--trigger", "stim_time"), ("--trigger", "trials.stim_time")):
        session = imported(path, *WINDOW, *options)
        assert millivolts(session, "EMG 1") == approx(SIZES, rel=1e-4)
        assert (intensities(session), session.header.intensity_unit) == ([30, 40, 50], "%")
    assert millivolts(session, "EMG 2") == approx([0.5, 1, 2], rel=1e-4)
    assert (session.trials[0].sweeps["EMG 2"].samples[0], session.trials[0].duration) == (
        0.25,
        approx(200e-6),
    )
    session = imported(path, "--intensity", "dose", "--value", "APB", *WINDOW)
    assert (intensities(session), session.header.channels) == ([3, 4, 5], ("APB",))


def test_two_columns_of_stimuli_are_asked_about(tmp_path, imported, refused, millivolts):
    file = with_emg()
    file.add_trial_column("pulse_times", "s", index=True)
    file.add_trial_column("visual_stim_time", "s")
    file.add_trial_column("stim_current", "in mA")
    file.add_trial(0.0, 0.4, pulse_times=TIMES[:2], visual_stim_time=0.05, stim_current=1)
    file.add_trial(0.4, 0.6, pulse_times=TIMES[2:], visual_stim_time=0.45, stim_current=2)
    path = write_nwb(tmp_path / "a.nwb", file)
    assert "trials.pulse_times" in refused(path)
    session = imported(path, "--trigger", "trials.pulse_times", *WINDOW)
    assert (millivolts(session, "FDI"), intensities(session)) == (approx(SIZES), [1, 1, 2])


@pytest.mark.parametrize("kind", ["intervals", "listed", "switched", "waveform"])
def test_stimuli_outside_the_trials(kind, tmp_path, imported, millivolts):
    file = with_emg()
    if kind == "intervals":
        file.add_trial(0.0, 0.6)
        table = file.create_time_intervals("stimulation", "pulses")
        table.add_column("amplitude", "mA")
        for time in TIMES:
            table.add_row(start_time=time, stop_time=time + 1e-3, amplitude=10 * time)
    else:
        fields = {
            "listed": {"data": [1.0, 3.0, 5.0], "timestamps": TIMES},
            "switched": {"data": [1.0, 0, 3, 0, 5, 0], "timestamps": [0.1, 0.101, 0.3, 0.301, 0.5, 0.501]},
            "waveform": {"data": pulses(2000, 0.6, TIMES), "rate": 2000.0},
        }
        file.add_stimulus(pynwb.TimeSeries(name="coil", unit="mA", **fields[kind]))
    session = imported(write_nwb(tmp_path / "a.nwb", file), *WINDOW)
    assert (millivolts(session, "FDI"), session.header.channels) == (approx(SIZES), ("FDI",))
    assert intensities(session) == ([None] * 3 if kind == "waveform" else [1, 3, 5])


@pytest.mark.parametrize("raw", [False, True])
def test_processed_series_with_timestamps(raw, tmp_path, imported, millivolts, monkeypatch):
    monkeypatch.setattr(nwb_signals, "_CHUNK", 400)
    file, kept = with_emg() if raw else nwb_file(), np.r_[0:400, 500:1200]
    series = pynwb.TimeSeries(name="clean", data=EMG[kept] / 2, unit="mV", timestamps=kept / 2000)
    file.create_processing_module("emg", "filtered").add(pynwb.behavior.BehavioralTimeSeries(series))
    for time in TIMES:
        file.add_trial(time, time + 0.1)
    path = write_nwb(tmp_path / "a.nwb", file)
    session = imported(path, *WINDOW)
    if raw:
        assert (session.header.channels, "--value" in session.notes) == (("FDI",), True)
        session = imported(path, "--value", "clean", *WINDOW)
    assert millivolts(session, "clean") == approx([0.5, 1, 2])


def test_each_pulse_has_the_intensity_of_the_trial_that_it_lies_in(tmp_path, imported, millivolts):
    file = with_emg()
    file.add_stimulus(pynwb.TimeSeries(name="TMS", data=pulses(2000, 0.6, TIMES), unit="V", rate=2000.0))
    file.add_trial_column("intensity", "%")
    file.add_trial(0.0, 0.05, intensity=20)
    file.add_trial(0.06, 0.4, intensity=30)
    session = imported(write_nwb(tmp_path / "a.nwb", file), *WINDOW)
    assert (millivolts(session, "FDI"), intensities(session)) == (approx(SIZES), [30, 30, None])
