"""How fast superimposed sweeps pan, and what a new trial costs the sweeps (Linux, with Xvfb)."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from window import display

MUSCLES = {"LG": 12e-3, "MG": 10e-3, "TA": 6e-3, "Sol": 9e-3}
VOLTAGES = tuple(range(80, 441, 40))
MOUSE_MS = 8
ROUNDS = 3
VIEWS = (
    ("One sweep", "Block"),
    ("Superimposed", "Block"),
    ("Superimposed", "Condition"),
    ("Stacked", "Block"),
    ("Averaged", "Block"),
)


def made_events(count):
    from made_sessions import Made

    made = Made(maxima=MUSCLES, noise=2e-5, scatter=0.08)
    return made.block([50e-6], VOLTAGES, repeats=count // len(VOLTAGES)).events


def show(person, events, mode, scope, enlarged=False):
    from stimrig.record.session import Session
    from stimrig.results.analysis import analyse

    person.window.show_session(analyse(Session(events)))
    sweeps = person.page.sweeps
    sweeps.scales.release()
    sweeps.controls.mode.setCurrentText(mode)
    sweeps.controls.scope.setCurrentText(scope)
    sweeps.controls.whole_page.setChecked(enlarged)
    sweeps.controls.cursors.setChecked(True)
    person.settle()
    person.until(lambda: all(plot.layer.complete for plot in sweeps.plots))
    return sweeps


def pan(person, sweeps, seconds):
    """Frames a second, and the longest wait for one, while the mouse drags to and fro once a second."""
    from PySide6.QtCore import QPoint, Qt, QTimer
    from PySide6.QtTest import QTest
    from window_driver import LEFT, pause

    first, frames, painted = sweeps.plots[0], [], {}
    origin, reach = first.area.center().toPoint(), 0.45 * first.area.width()

    def count(plot):
        if plot.layer.complete:
            painted[plot] = plot.shown_range(0)
        fresh = not frames or painted.get(plot) != frames[-1][1]
        if fresh and len(painted) == len(sweeps.plots) and len(set(painted.values())) == 1:
            frames.append((time.perf_counter(), painted[plot]))

    def move():
        across = reach * 2 / np.pi * np.arcsin(np.sin(2 * np.pi * (time.perf_counter() - start)))
        QTest.mouseMove(first.viewport(), origin + QPoint(round(across), 0))

    links = [(plot, plot.painted.connect(lambda plot=plot: count(plot))) for plot in sweeps.plots]
    mouse = QTimer(interval=MOUSE_MS, timerType=Qt.TimerType.PreciseTimer)
    mouse.timeout.connect(move)
    QTest.mousePress(first.viewport(), LEFT, pos=origin)
    start = time.perf_counter()
    mouse.start()
    pause(seconds)
    mouse.stop()
    elapsed = time.perf_counter() - start
    QTest.mouseRelease(first.viewport(), LEFT, pos=origin)
    for plot, link in links:
        plot.painted.disconnect(link)
    assert sweeps.scales.time and len(frames) > 1, "the drag did not pan"
    return len(frames) / elapsed, np.diff([at for at, _ in frames]).max() * 1e3


def trial_cost(person, events, timed, mode, scope):
    """The median processor time in which the last trials are drawn and first painted, in ms."""
    from window_driver import draw_now

    sweeps, costs = show(person, events[:-timed], mode, scope), []
    for trial in events[-timed:]:
        person.session_model.session.add(trial)
        person.session_model.analysis.maxima  # noqa: B018  (Measuring the sweep is not the view's work.)
        start = time.thread_time()
        draw_now(sweeps)
        sweeps.repaint()
        costs.append(time.thread_time() - start)
    return np.median(costs) * 1e3


def measure(folder, total, seconds):
    from PySide6.QtWidgets import QApplication
    from window_driver import Driver

    from stimrig.app.main import attended

    application, events, rows = QApplication([]), made_events(total), []
    person, opening = Driver(folder), len(events) - total
    try:
        with attended(person.window):
            for count, mode, enlarged in (
                (200, "Superimposed", False),
                (200, "Superimposed", True),
                (200, "Stacked", True),
                (total, "Superimposed", True),
            ):
                sweeps = show(person, events[: opening + count], mode, "Block", enlarged)
                assert [plot.layer.count for plot in sweeps.plots] == [count] * len(MUSCLES)
                rate, wait = pan(person, sweeps, seconds)
                name = f"Panning {count} {mode.lower()} sweeps{', enlarged' if enlarged else ''}"
                found = f"{rate:.0f} frames/s, at most {wait:.0f} ms apart"
                rows.append((name, "30 frames/s", found, rate >= 30))
            for view in VIEWS:
                costs = [
                    [trial_cost(person, events[: opening + n], 40, *view) for n in (200, total)]
                    for _ in range(ROUNDS)
                ]
                early, late = np.min(costs, axis=0)
                name = f"A new trial, near pulses 200 and {total}: {', '.join(view).lower()}"
                found = f"{early:.1f} and {late:.1f} ms"
                rows.append((name, "no more than 25 % slower", found, late < 1.25 * early))
    finally:
        person.close()
        application.shutdown()
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    total, seconds = (400, 1) if parser.parse_args().quick else (2000, 5)
    with tempfile.TemporaryDirectory() as scratch, display(Path(scratch)):
        rows = measure(Path(scratch), total, seconds)
    print(
        "## Superimposed sweeps\n\n"
        "A made block of ten voltages has four channels of 1,350 samples a sweep. It is shown with the "
        f"cursors in a 1366 × 700 window under Xvfb. For {seconds} s, a mouse event every {MOUSE_MS} ms "
        "drags a plot to and fro over 90 % of its width. A frame counts once all four plots have "
        "been painted at a new range with every sweep. A new trial's cost is the median processor time in "
        "which the sweeps are drawn and first painted, over 40 trials. Early and late trials are timed by "
        f"turns, {ROUNDS} times, and the least median of each is given.\n"
    )
    print("| Measure | Target | Measured | Met |\n|---|---|---|---|")
    for name, target, value, met in rows:
        print(f"| {name} | {target} | {value} | {'yes' if met else 'no'} |")


if __name__ == "__main__":
    main()
