"""The gate board's real binary in simavr: gate width, time to safety, and bad bytes.

`--long` sends ten times the bad bytes.
"""

import random
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "support"))

import avr_chip
from gate_rigs import DONE, damage, firmware_rig, fuzz

from stimrig.drivers.gate_link import Command, decode

OUTPUTS = ("gate", "sync", "charge", "dump_open", "lamp")


def worst_width(rig, rng):
    driver = rig.driver()
    widths = [n * 1e-6 for n in range(10, 501)] + [rng.uniform(10e-6, 500e-6) for _ in range(1509)]
    for width in widths:
        driver.prepare(width, 1, 0)
        driver.fire()
    return max(abs(got - asked) for got, asked in zip(rig.lengths("gate"), widths, strict=True))


def worst_period(rig, rng):
    driver = rig.driver()
    worst = 0.0
    for period in (0.005, 1 / 30, 0.1):
        driver.prepare(50e-6, 100, period)
        driver.fire()
        for _ in range(300):
            rig.clock.sleep(period / 3)
            driver.check()
        starts = [start for start, _ in rig.highs("gate")[-100:]]
        worst = max(worst, *(abs(start - starts[0] - i * period) for i, start in enumerate(starts)))
    return worst


def get_busy(rig, rng):
    """Arm, open the dump, and start a closure or a train of the longest pulses."""
    rig.clock.sleep(rng.uniform(0.01, 0.012))
    rig.board.exchange(b"~")
    rig.arm_raw(width=16_000, period=2000)
    rig.raw(Command.DUMP, 0)
    rig.raw(Command.PREPARE, 16_000, 1000, 2000)
    assert rig.raw(*rng.choice(([Command.FIRE], [Command.CHARGE, 250_000]))).result == DONE


def last_fall(rig):
    return max(spans[-1][1] for pin in OUTPUTS if (spans := rig.highs(pin)))


def worst_silence(rig, rng):
    worst = 0.0
    for _ in range(40):
        get_busy(rig, rng)
        rig.board.send(rig.frame(Command.HEARTBEAT))
        sent = rig.clock.now()
        rig.clock.sleep(0.3)
        worst = max(worst, last_fall(rig) - sent)
    return worst


def worst_contact(rig, rng):
    worst = 0.0
    for _ in range(400):
        contact = rng.choice(("interlock", "stop"))
        get_busy(rig, rng)
        rig.board.send(rig.frame(Command.HEARTBEAT))
        rig.clock.sleep(rng.uniform(0, 0.006))
        rig.board.contact(contact, closed=False)
        opened = rig.clock.now()
        rig.clock.sleep(0.01)
        worst = max(worst, last_fall(rig) - opened)
        rig.board.contact(contact, closed=True)
    return worst


def worst_hang(rig, rng):
    worst = 0.0
    for _ in range(40):
        get_busy(rig, rng)
        rig.clock.sleep(rng.uniform(0, 0.002))
        rig.board.wedge()
        hung = rig.clock.now()
        rig.clock.sleep(0.1)
        worst = max(worst, last_fall(rig) - hung)
    return worst


def stray_outputs(rig, rng, total):
    fuzz(rig, total, seed=rng.random())
    stray = len(rig.highs("gate")) + len(rig.highs("charge"))
    assert rig.raw(Command.FIRE).result == DONE, "the board was ready to fire to the end"
    return stray


def believed_replies(rig, rng, total):
    believed = 0
    while total > 0:
        reply = rig.board.exchange(rig.frame(Command.HEARTBEAT))
        damaged = [damage(reply, rng) for _ in range(100)]
        believed += sum(decode(line) is not None for line in damaged)
        total -= sum(map(len, damaged))
    return believed


def main():
    if absent := avr_chip.missing():
        sys.exit(f"This benchmark needs {absent}.")
    total = 10_000_000 if "--long" in sys.argv else 20_000 if "--quick" in sys.argv else 1_000_000
    with tempfile.TemporaryDirectory() as folder:
        built = avr_chip.build_simulator(folder), avr_chip.build_firmware(folder)

        def run(measure, *values):
            with firmware_rig(*built) as rig:
                return measure(rig, random.Random(1), *values)

        # What is measured, the most that is allowed, its value, and their unit.
        rows = [
            ("Gate width error, 2,000 pulses of 10-500 µs", 0.25, run(worst_width) * 1e6, "µs"),
            ("A train's pulses off their times, 300 pulses", None, run(worst_period) * 1e6, "µs"),
            ("Last heartbeat to outputs safe, 40 times", 250, run(worst_silence) * 1e3, "ms"),
            ("Interlock or stop to outputs safe, 400 times", 1, run(worst_contact) * 1e3, "ms"),
            ("Hung firmware to outputs safe, 40 times", None, run(worst_hang) * 1e3, "ms"),
            (f"Pulses or closures from {total:,} random and damaged bytes", 0, run(stray_outputs, total), ""),
            (f"Damaged replies believed, in {total:,} bytes", 0, run(believed_replies, total), ""),
        ]
    print("## Gate board firmware\n")
    print(
        "The binary that is flashed runs in simavr, and its pins are timed in cycles of 62.5 ns; each figure "
        "is the worst seen. Widths and trains go through the real driver. Contacts open, and the heartbeat "
        "stops, at random moments of a closure or a train, and the bad bytes reach a board that is armed and "
        "prepared to fire. A real board adds its oscillator's error.\n"
    )
    print("| Figure | Target | Measured | Met |\n|---|---|---|---|")
    for what, most, value, unit in rows:
        target, met = ("-", "-") if most is None else (f"{most:g} {unit}", "yes" if value <= most else "no")
        print(f"| {what} | {target.strip()} | {f'{value:.3g} {unit}'.strip()} | {met} |")


if __name__ == "__main__":
    main()
