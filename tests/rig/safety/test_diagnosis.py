from dataclasses import replace

import numpy as np
import pytest

from stimrig.model.circuit import discharge
from stimrig.rig.config import load_rig
from stimrig.rig.safety.check import Checklist
from stimrig.rig.safety.diagnosis import PulseHappened, SensorsAgree, WaveformAsPredicted
from stimrig.rig.safety.measurement import measure_pulse
from stimrig.rig.safety.pulses import TrialOutcome
from stimrig.trace import Trace
from stimrig.trial import Trial


@pytest.mark.parametrize("coil", ["new", "previous"])
@pytest.mark.parametrize("lead", [0.8e-6, 1.0e-6, 1.2e-6, 1.4e-6, 2e-6, 3e-6])
def test_a_sensor_that_dies_after_one_sample_of_a_short_pulse_is_a_fault(coil, lead):
    rig = load_rig("simulated")
    circuit = rig.circuit_under(replace(rig.conditions, coil=coil))
    true = discharge(circuit, 292.0, 10e-6)
    samples = np.zeros(130)
    samples[10] = np.interp(lead, true.time, true.current)
    current = Trace(samples, 200e3, lead - 50e-6, "A")
    outcome = TrialOutcome(Trial(1), measure_pulse(circuit, 10e-6, 292.0, true.final_voltage, current))
    checks = Checklist([PulseHappened(), SensorsAgree(rig.limits), WaveformAsPredicted(rig.limits)])
    assert checks.judge(outcome) is not None
