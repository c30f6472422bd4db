import math

from stimrig.analysis.measures import Measures
from stimrig.results.maxima import Maxima
from stimrig.trial import Trial


def largest(*responses):
    maxima = Maxima()
    for number, (size, fields) in enumerate(responses, 1):
        maxima.add(Trial(number, **fields), {"LG": Measures(amplitude=size)})
    return maxima.by_channel()["LG"]


def test_repeats_of_a_stimulus_are_averaged_before_the_largest_is_taken():
    high, low = {"set_voltage": 400, "duration": 3e-4}, {"set_voltage": 400, "duration": 5e-5}
    assert largest((8, high), (12, high), (math.nan, high), (9, low), (50, {"kind": "coil-check"})) == 10


def test_trials_that_are_no_repeats_stand_alone():
    assert largest((8, {}), (12, {})) == 12
    assert largest((8, {"intensity": 1}), (12, {"intensity": 2})) == 12
    assert largest(*[(size, {"kind": "train", "set_voltage": 300}) for size in (12, 8, 2)]) == 12
