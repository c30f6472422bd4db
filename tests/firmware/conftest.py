import avr_chip
import pytest
from gate_rigs import firmware_rig


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    if absent := avr_chip.missing():
        pytest.skip(f"running the firmware needs {absent}")
    folder = tmp_path_factory.mktemp("firmware")
    return avr_chip.build_simulator(folder), avr_chip.build_firmware(folder)


@pytest.fixture
def firmware(built):
    with firmware_rig(*built) as rig:
        yield rig


@pytest.fixture(params=["firmware", "stand_in"])
def rig(request):
    return request.getfixturevalue(request.param)
