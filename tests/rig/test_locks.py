import sys

import pytest

from stimrig.errors import InputError, Refusal
from stimrig.rig import locks
from stimrig.rig.addresses import device_key
from stimrig.rig.config import load_rig

REAL = {"simulated": False, "name": "Lab", "limits.temperature_rise": "2 degC"}
DEVICES = [
    ["COM4", "com4", r"\\.\COM4", "//./com4", "COM4:", " COM4 ", "ASRL4::INSTR", "asrl4", "ASRLCOM4::INSTR"],
    ["COM14", r"\\.\COM14", "ASRL14::INSTR"],
    ["/dev/ttyACM0", "/dev/../dev/ttyACM0", "ASRL/dev/ttyACM0::INSTR"],
    ["TCPIP::scope::INSTR", "TCPIP0::Scope::inst0::INSTR", "TCPIP0::scope", "TCPIP::scope::5025::SOCKET"],
    ["TCPIP::gateway::gpib0,5::INSTR", "TCPIP0::gateway::gpib0,5"],
    ["TCPIP::gateway::gpib0,6::INSTR"],
    ["TCPIP::gateway::4001::SOCKET", "TCPIP0::gateway::4001::SOCKET"],
    ["TCPIP::gateway::4002::SOCKET"],
    ["USB::0x0699::0x0346::C01::INSTR", "USB0::0x699::0x346::c01", "USB0::1689::838::C01::0::INSTR"],
    ["USB0::0x0699::0x0346::C02::INSTR"],
    ["GPIB::5::INSTR", "GPIB0::5"],
    ["GPIB1::5::INSTR"],
    ["myDAQ1", "MYDAQ1"],
]


def test_each_device_has_one_key_and_shares_it_with_no_other():
    keys = [{device_key(spelling) for spelling in spellings} for spellings in DEVICES]
    assert [found for found in keys if len(found) > 1] == []
    assert len(set().union(*keys)) == len(DEVICES)


@pytest.mark.skipif(sys.platform == "win32", reason="ports are not files")
def test_a_link_to_a_port_is_that_port(tmp_path):
    (port := tmp_path / "ttyACM0").touch()
    (link := tmp_path / "usb-Gate_Board-if00").symlink_to(port)
    assert device_key(str(link)) == device_key(f"ASRL{link}::INSTR") == device_key(str(port))


def _board(name, port):
    return {f"instruments.{name}.driver": "gate-board", f"instruments.{name}.port": port}


def test_two_spellings_of_a_port_share_a_lock(tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "user_cache_dir", lambda *_, **__: str(tmp_path))
    monkeypatch.setattr(locks, "_HANDOVER", 0.0)
    real = load_rig("simulated", REAL)
    first, second = (
        real.model_copy(update={"instruments": {"board": {"driver": "gate-board", "port": port}}})
        for port in ("COM4", r"\\.\COM4")
    )
    with locks.holding(first), pytest.raises(Refusal, match="another stimrig holds"), locks.holding(second):
        pass


def test_a_rig_file_cannot_use_one_port_under_two_spellings():
    with pytest.raises(InputError, match='two of them use "COM4"'):
        load_rig("simulated", _board("one", "COM4") | _board("other", r"\\.\COM4"))
