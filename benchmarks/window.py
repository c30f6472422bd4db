"""The window's latency, stalls, start-up and memory, on a virtual X display (Linux, with Xvfb)."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "support"))

import numpy as np

FIRST_PAINT = """
import os, time
from stimrig.cli.main import main
from stimrig.app.panels.control_bar import Badge
Badge.paintEvent = lambda *_: (print(time.time(), flush=True), os._exit(0))
main([])
"""
#: A charger and limits that allow a pulse every 0.4 s, so that hundreds fit into minutes of real time.
QUICK_RIG = {
    "limits.interval": "0.4 s",
    "limits.temperature_rise": "2000 degC",
    "charger.resistance": "300 Ohm",
    "charger.dump_resistance": "100 Ohm",
    "charger.power": "5 kW",
    "charger.dump_power": "5 kW",
}
#: A run is made again if the host of a virtual machine withheld more of the processors' time than this.
DISTURBED, ATTEMPTS = 0.02, 5


@contextmanager
def display(folder):
    """Bytecode is cached, as it is in an installed copy."""
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1366x768x24", "-nolisten", "tcp"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            os.environ.update(DISPLAY=f":{server.stdout.readline().strip()}", QT_QPA_PLATFORM="xcb")
            os.environ["STIMRIG_SETTINGS"] = str(folder / "first.ini")
            if os.environ.pop("PYTHONDONTWRITEBYTECODE", None):
                os.environ["PYTHONPYCACHEPREFIX"] = str(folder / "bytecode")
            yield
        finally:
            server.terminate()


@contextmanager
def busy_core():
    """Another program, at the usual priority, that never rests."""
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as program:
        try:
            yield
        finally:
            program.kill()


def first_window():
    start = time.time()
    return float(subprocess.check_output([sys.executable, "-c", FIRST_PAINT], timeout=120)) - start


def memory():
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("RssAnon")) / 1024


def withheld():
    """The processor time for which a virtual machine's host kept it waiting, and all of it."""
    ticks = [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]
    return np.array([ticks[-1], sum(ticks)])


class Probe:
    """Times each trial to the last of the eight paints that show it, and the gaps in a 2 ms timer."""

    def __init__(self, person):
        from PySide6.QtCore import Qt, QTimer

        from stimrig.engine.messages import Status
        from stimrig.trial import Trial

        self.plots = [*person.page.sweeps.plots, *person.page.recruitment.plots]
        self.curves = person.page.recruitment.plots
        self.reset()
        self.timer = QTimer(interval=2, timerType=Qt.TimerType.PreciseTimer)
        self.timer.timeout.connect(self._tick)
        self.timer.start()
        person.window.run_controls.received.connect(lambda m: isinstance(m, Status) and self._status(m))
        person.session_model.added.connect(
            lambda event: isinstance(event, Trial) and event.sweeps and self._trial(event)
        )
        for plot in self.plots:
            plot.painted.connect(lambda plot=plot: self._painted(plot))

    def reset(self):
        self.gaps, self.ends, self.waiting = [], [], []
        self.zero, self.ticked = float("inf"), time.perf_counter()

    def _tick(self):
        now = time.perf_counter()
        if now - self.ticked > 0.01:
            self.gaps.append(now - self.ticked)
        self.ticked = now

    def _status(self, status):
        self.zero = min(self.zero, time.perf_counter() - status.time)

    def _trial(self, trial):
        end = trial.time + max(sweep.times[-1] for sweep in trial.sweeps.values())
        self.waiting = [*self.waiting[-5:], (trial.number, end, {plot: plot.drawn for plot in self.plots})]

    def _painted(self, plot):
        for number, end, plots in self.waiting:
            if plots.get(plot, plot.drawn) is not plot.drawn and (
                plot not in self.curves or any(number in each.trials[-6:] for each in plot.drawn)
            ):
                del plots[plot]
                if not plots:
                    self.ends.append(time.perf_counter() - end)

    def latencies(self):
        return (np.array(self.ends) - self.zero) * 1e3


def stretch(person, probe, config, until, each=lambda count: None):
    """Open or resume the session, and run it up to so many trials."""
    from stimrig.engine.messages import State

    person.window.start(config)
    person.reach(State.DISARMED)
    controls = person.page.sweeps.controls
    controls.mode.setCurrentText("Superimposed")
    controls.scope.setCurrentText("Block")
    controls.cursors.setChecked(True)
    person.settle()
    person.run()
    trials = person.session_model.session.trials
    probe.reset()
    before = withheld()
    for _ in range(30):
        person.until(lambda: each(len(trials)) or len(trials) >= until or person.question)
        if not person.question:
            break
        print(person.question.text, file=sys.stderr)  # A busy computer misses the board's heartbeat.
        person.answer("Arm and go on")
    assert len(trials) >= until, "the rig keeps failing"
    stolen, whole = withheld() - before
    found = probe.latencies(), max(probe.gaps, default=0.01) * 1e3, stolen / whole
    person.end()
    return found


def measure(folder, total, timed):
    from PySide6.QtWidgets import QApplication
    from window_driver import Driver

    from stimrig.app.main import attended
    from stimrig.launch.prepare import prepare
    from stimrig.protocol.file import protocol_from

    block = {
        "kind": "recruitment",
        "voltages": {"from": "80 V", "to": "360 V", "step": "35 V"},
        "durations": [f"{width} us" for width in (50, 75, 100, 125, 150, 200, 300)],
        "repeats": (total + timed) // 63 + 5,
        "order": "random",
    }
    protocol = protocol_from({"interval": "0.4 s", "block": block})
    config = prepare(protocol, folder / "long.h5", settings=QUICK_RIG, seed=1)
    application = QApplication([])
    person, sizes = Driver(folder), {}
    try:
        with attended(person.window):
            person.until(lambda: person.control_bar.loaded)
            probe, again = Probe(person), replace(config, resume=True)
            first = stretch(person, probe, config, timed)
            watch = lambda count: sizes.update({count: memory()})  # noqa: E731
            middle = stretch(person, probe, replace(again, fast=True), total - timed, watch)
            last = stretch(person, probe, again, len(person.session_model.trials) + timed)
            with busy_core():
                busy = stretch(person, probe, again, len(person.session_model.trials) + timed)
    finally:
        person.close()
        application.shutdown()
    return first, middle, last, busy, sizes


def undisturbed(folder, total, timed):
    """The runs made, each in a new process, with the least disturbed first."""

    def disturbance(run):
        return max(each[2] for each in run[:4])

    runs = []
    while len(runs) < ATTEMPTS and all(disturbance(run) > DISTURBED for run in runs):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            runs.append(pool.submit(measure, Path(tempfile.mkdtemp(dir=folder)), total, timed).result())
    return [(run, disturbance(run)) for run in sorted(runs, key=disturbance)]


def percentile(first, last):
    return np.percentile(np.concatenate([first[0], last[0]]), 99)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    total, timed = (120, 20) if parser.parse_args().quick else (2000, 100)
    with tempfile.TemporaryDirectory() as scratch, display(Path(scratch)):
        starts = [first_window() for _ in range(4)][1:]
        ((first, middle, last, busy, sizes), share), *others = undisturbed(scratch, total, timed)
    early, late = min(count for count in sizes if count >= total // 4), max(sizes)
    before, after = (float(np.median(each[0])) for each in (first, last))
    worst, stall, start = percentile(first, last), max(first[1], last[1]), statistics.median(starts)
    small, large, crowded = sizes[early], sizes[late], np.percentile(busy[0], 99)
    rows = [
        ("Sweep to plot and fit, 99th percentile", "under 50 ms", f"{worst:.0f} ms", worst < 50),
        (
            f"Its median in the first and last {timed} pulses",
            "no more than 25 % slower",
            f"{before:.0f} and {after:.0f} ms",
            after < 1.25 * before,
        ),
        ("99th percentile with one core kept busy", "under 150 ms", f"{crowded:.0f} ms", crowded < 150),
        ("Longest stall, in real time", "under 50 ms", f"{stall:.0f} ms", stall < 50),
        ("Longest stall, on the fast clock", "under 50 ms", f"{middle[1]:.0f} ms", middle[1] < 50),
        ("First window", "within 2 s", f"{start:.2f} s", start < 2),
        (
            f"Memory at pulses {early} and {late}",
            "flat, within 10 %",
            f"{small:.0f} and {large:.0f} MB",
            large < 1.1 * small,
        ),
    ]
    print(
        f"## The window\n\nOne block of {total} pulses or more, with seven durations and four muscles, "
        f"runs on the simulated rig in a 1366 × 700 window under Xvfb, with all its sweeps "
        "superimposed and the cursors, the fits' table and the trial table showing. The first and last "
        f"{timed} run in real time; the rest run between them on the fast clock, by resuming in that window. "
        f"Then {timed} more run while another program keeps one of the {os.cpu_count()} cores busy. "
        "Latency runs from a sweep's last sample, on the engine's clock, to the last paint of the four "
        "sweeps and four refitted curves. A stall is a gap in a 2 ms timer of the window's thread while the "
        "rig runs. Memory is that process's own; samples lie in a mapped temporary file, which is not "
        "counted. The first window is the median of three starts, from launch to first paint. The host "
        "of a virtual machine may withhold its processors, which stalls any program. So the run is made up "
        f"to {ATTEMPTS} times, until the kernel reports under {DISTURBED * 100:g} % withheld in each "
        "stretch, and the least disturbed one is given.\n"
    )
    print("| Measure | Target | Measured | Met |\n|---|---|---|---|")
    for name, target, value, met in rows:
        print(f"| {name} | {target} | {value} | {'yes' if met else 'no'} |")
    print(f"| Processor time withheld, in the worst stretch | | {share * 100:.1f} % | |")
    for (first, middle, last, *_), share in others:
        stall = max(each[1] for each in (first, middle, last))
        print(
            f"| A run with {share * 100:.0f} % withheld: 99th percentile, longest stall | | "
            f"{percentile(first, last):.0f} ms, {stall:.0f} ms | |"
        )


if __name__ == "__main__":
    main()
