import numpy as np
import pytest
from made_sweeps import ARTEFACTS, SHAPES, sweeps

from stimrig.analysis.auto_window import find_window, horizon_of
from stimrig.analysis.measures import Window
from stimrig.trace import Trace


def in_ms(window):
    return window.start * 1e3, window.end * 1e3


@pytest.mark.parametrize("artefact", ARTEFACTS)
@pytest.mark.parametrize("noise", [0, 0.01])
def test_an_artefact_is_no_response(artefact, noise):
    found = find_window(sweeps([], artefact, noise=noise, hum=10 * noise, drift=30 * noise), Window())
    assert not found.responds and found.window == Window()
    assert "no response was found" in found.note("TA")


@pytest.mark.parametrize("artefact", ARTEFACTS)
def test_a_late_response_is_found_beside_a_larger_artefact(artefact):
    start, end = in_ms(find_window(sweeps([(22, 15, 1.0, "smooth")], artefact), Window()).window)
    assert 12 < start < 24 and 35 < end < 55


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("onset", "length"), [(2.5, 4), (4, 11)])
def test_a_response_within_the_usual_window_keeps_it(shape, onset, length):
    found = find_window(sweeps([(onset, length, 8, shape)], "spike", hum=0.1), Window())
    assert found.responds and found.window == Window() and not found.others


@pytest.mark.parametrize(("onset", "length"), [(0.9, 3), (8, 14)])
def test_a_response_that_crosses_an_end_of_the_usual_window_gets_its_own(onset, length):
    start, end = in_ms(find_window(sweeps([(onset, length, 8, "sine")], "spike", 30e3), Window()).window)
    assert 0.3 <= start <= onset and end >= onset + length


def test_a_reflex_is_kept_out_of_the_m_waves_window():
    found = find_window(sweeps([(6, 14, 8, "sine"), (29, 12, 3, "sine")], "long pulse"), Window())
    assert 20 <= in_ms(found.window)[1] <= 29
    ((start, end),) = map(in_ms, found.others)
    assert 20 <= start <= 29 and end >= 41


def test_one_stray_sweep_and_the_next_stimulus_of_a_train_are_no_response():
    stray = np.append(np.zeros(29), 20.0)
    assert not find_window(sweeps([(40, 5, stray, "sine")]), Window()).responds
    train = sweeps([(3, 5, 2, "sine"), (55, 1, 20, "sine")])
    assert find_window(train, Window(), horizon_of([0, 0.05, 0.1, 10, 10.05])).window == Window()


@pytest.mark.parametrize("samples", [[], [1.0], [np.nan] * 500, [0.0] * 500, [np.inf, 1.0, 2.0] * 200])
def test_sweeps_that_hold_nothing_give_the_usual_window(samples):
    assert not find_window([Trace(np.array(samples), 10e3, -0.01)] * 3, Window()).responds


@pytest.mark.parametrize(("onset", "second"), [(25, 10), (3, 12)])
def test_the_second_artefact_of_a_pair_is_left_out(onset, second):
    pair = sweeps([(onset, 6, 1, "sine")], "spike")
    for sweep in pair:
        after = sweep.times * 1e3 - second
        sweep.samples[:] += np.where(after >= 0, ARTEFACTS["spike"](after), 0) / 1e3
    start, end = in_ms(find_window(pair, Window()).window)
    assert start <= onset and end >= onset + 6 and not start < second < end
