"""What each card can do: in the driver's words, at the dry run, and as the simulated library refuses it."""

from dataclasses import replace

import nidaqmx
import pytest
from ni_bench import card, flushed
from nidaqmx.errors import DaqError

from stimrig.errors import Fault, InputError
from stimrig.rig import ni_cards
from stimrig.rig.config import load_rig
from stimrig.sim.instruments.ni_devices import SimulatedCard, refusal
from stimrig.sim.parts import check_actual

NO_LINES = dict.fromkeys(("charge", "dump", "interlock", "gate"))
FIVE = NO_LINES | {"inputs": {f"m{number}": f"ai{number}" for number in range(5)}}
SLOW = {"rate": "2 kHz"}
ON_A_6211 = {"charge": "port1/line1", "dump": "port1/line2", "interlock": "port0/line0", "rate": "125 kHz"}
#: The card, the keys, the driver's words, and the library's error.
BEYOND = [
    ("myDAQ", {"inputs": {"capacitor": "ai0", "LG": "ai2"}}, "has no ai2; it has ai0, ai1", -200170),
    ("myDAQ", {"terminals": "rse"}, 'set terminals = "differential"', -200077),
    ("myDAQ", {"rate": "250 kHz"}, "up to 200 kHz", -200077),
    ("myDAQ", {"range": "12 V"}, "reads up to 10 V", -200077),
    ("myDAQ", {"charge": "port0/line8"}, "can drive port0/line0 to port0/line7", -200170),
    ("myDAQ", {"gate": "ctr1"}, "has no ctr1; it has ctr0", -200170),
    ("myDAQ", {"interlock": "port0/line3"}, "carries the gate", -200587),
    ("myDAQ", {"dump": "port0/line3"}, "carries the gate", -200587),
    ("USB-6001", FIVE | SLOW, 'ai4 .* cannot be differential.*terminals = "rse"', -200077),
    ("USB-6001", FIVE | {"terminals": "rse", "rate": "4.1 kHz"}, "up to 4 kHz on each of 5", -200077),
    ("USB-6002", FIVE | {"terminals": "rse", "rate": "30 kHz"}, "up to 10 kHz on each of 5", -200077),
    ("USB-6003", FIVE | {"terminals": "nrse"} | SLOW, 'no "nrse" inputs', -200077),
    ("USB-6003", SLOW, "no counter that gives pulses", -200170),
    ("USB-6008", NO_LINES | {"rate": "6 kHz"}, "up to 5 kHz", -200077),
    ("USB-6009", NO_LINES | {"rate": "30 kHz"}, "up to 24 kHz", -200077),
    ("USB-6501", NO_LINES, "no analog inputs", -200170),
    ("USB-6211", ON_A_6211 | {"rate": "200 kHz"}, "up to 125 kHz", -200077),
    ("USB-6211", ON_A_6211 | {"charge": "port0/line1"}, "cannot drive port0/line1", -200170),
    ("USB-6211", ON_A_6211 | {"interlock": "port1/line3"}, "cannot read port1/line3", -200170),
    ("USB-6211", ON_A_6211 | {"dump": "port1/line0"}, "carries the gate", -200587),
    ("PCIe-6321", {}, "up to 125 kHz", -200077),
    ("USB-6341", FIVE | {"rate": "101 kHz"}, "up to 100 kHz", -200077),
    ("USB-6343", {"inputs": {"capacitor": "ai8"}}, "ai0 to ai7, ai16 to ai23", -200077),
    ("USB-6423", SLOW | {"charge": "port1/line0"}, "port0/line0 to port0/line15", -200170),
]


@pytest.mark.parametrize(("model", "keys", "words", "code"), BEYOND)
def test_what_a_card_cannot_do_is_refused_in_plain_words(model, keys, words, code, monkeypatch):
    with pytest.raises(InputError, match=words), card(model=model, **keys):
        pass
    with card({"cards.mydaq": model}, **keys) as (_, driver):
        with pytest.raises(Fault, match=words):
            driver.open()
        monkeypatch.setattr(type(driver.settings), "objection", lambda *_: None)
        with pytest.raises(Fault, match=str(code)):
            driver.open()


@pytest.mark.parametrize(
    ("model", "keys"),
    [
        ("USB-6001", FIVE | {"terminals": "rse", "rate": "4 kHz"}),
        ("USB-6008", NO_LINES | {"rate": "5 kHz"}),
        ("usb-6211", ON_A_6211),
        ("USB-6341 (BNC)", {}),
        ("PCIe-6323", {"rate": "125 kHz", "charge": "port0/line31"}),
        ("USB-6451", FIVE | {"rate": "1 MHz"}),
    ],
)
def test_a_card_works_up_to_its_limits(model, keys):
    with card(model=model, **keys) as (bench, driver):
        driver.open()
        driver.start()
        bench.clock.sleep(0.01)
        assert flushed(driver).shape[1] == pytest.approx(
            (0.01 if driver._card.usb else 0.011) * driver.rate, abs=1
        )
        assert ni_cards.model_of(model) in driver.snapshot()["identity"]


@pytest.mark.parametrize("model", ["USB-6008", "USB-6009", "USB-6501"])
@pytest.mark.parametrize("key", ["charge", "dump", "interlock"])
def test_a_card_that_idles_high_takes_no_relay_and_no_interlock(model, key):
    keys = NO_LINES | {"inputs": {}, key: "port0/line0"}
    with card(device=model, **keys) as (_, driver), pytest.raises(Fault, match=f"{key}: .* idle high"):
        driver.open()
    with pytest.raises(InputError, match="idle high"), card(model=model, **keys):
        pass


def test_such_a_card_fills_the_capacitor_until_the_driver_has_refused_it():
    with card(device="USB-6008", gate=None, **SLOW) as (bench, driver):
        bench.clock.sleep(20)
        assert bench.voltage > 400
        with pytest.raises(Fault, match="treat the capacitor as charged"):
            driver.open()
        bench.clock.sleep(5)
        assert bench.voltage < 10


def test_a_card_that_is_not_the_stated_model_is_refused_with_its_lines_untouched():
    with card({"cards.mydaq": "USB-6341"}, model="myDAQ") as (bench, driver):
        with nidaqmx.Task() as task:
            task.do_channels.add_do_chan("myDAQ1/port0/line0")
            task.write(True)
        with pytest.raises(Fault, match=r"answers as USB-6341.*says myDAQ"):
            driver.open()
        bench.clock.sleep(1)
        assert bench.voltage > 50


def test_the_driver_goes_by_the_answers_of_a_card_that_no_table_lists():
    with card() as (_, driver):
        device = nidaqmx.utils._select_interpreter().devices["mydaq1"]
        device.card = replace(device.card, name="USB-9999", total_rate=70e3)
        with pytest.raises(Fault, match=r"USB-9999.* up to 35 kHz"):
            driver.open()


def test_a_card_that_will_not_say_what_it_can_do_still_works(monkeypatch):
    def answer(self, number, whole=SimulatedCard.attribute):
        if number == 0x298D:
            raise refusal(-200197, "Device does not support this property.")
        return whole(self, number)

    monkeypatch.setattr(SimulatedCard, "attribute", answer)
    with card() as (_, driver):
        driver.open()
        assert driver.rate == 200e3


def test_only_some_cards_have_a_watchdog():
    with card(), pytest.raises(DaqError, match="-200662"):
        nidaqmx.system.WatchdogTask("myDAQ1")


@pytest.mark.parametrize(
    ("key", "model", "words"),
    [("board", "USB-6001", "no NI instrument"), ("emg", "USB-601", "no .USB-601. is known")],
)
def test_a_swapped_card_must_be_known_and_take_an_ni_cards_place(key, model, words):
    with pytest.raises(InputError, match=words):
        check_actual(load_rig("simulated", {f"simulation.actual.cards.{key}": model}))


def test_a_model_that_cannot_be_simulated_is_refused():
    with pytest.raises(InputError, match='no simulated "USB-6366"'), card(model="USB-6366"):
        pass
