"""The real command in processes of its own, killed in mid-run, and judged by what the bench itself wrote."""

import json
import os
import subprocess
import sys
import time
from contextlib import suppress

from rig_in_process import bare

from stimrig.files.toml import to_toml
from stimrig.record.session import open_session


class Run:
    """Each pulse has a duration of its own, so the bench's list shows any that is repeated."""

    def __init__(self, folder, pulses, rig="simulated"):
        self.folder, self.out, self.truth = folder, folder / "s.h5", folder / "truth.jsonl"
        self.durations = list(range(50, 50 + pulses))
        block = {"kind": "recruitment", "voltages": "90 V", "durations": [f"{d} us" for d in self.durations]}
        protocol = {"interval": "1 s", "block": [block | {"order": "random"}]}
        (folder / "p.toml").write_text(to_toml(protocol), encoding="utf-8")
        (folder / "rig.toml").write_text(to_toml(bare(rig).to_table()), encoding="utf-8")
        self.announced = []

    def start(self, *words):
        command = [
            sys.executable,
            "-m",
            "stimrig",
            "run",
            "p.toml",
            "--rig",
            "rig.toml",
            "--out",
            "s.h5",
            "--json",
        ]
        self.process = subprocess.Popen(
            [*command, "--truth", "truth.jsonl", "--resume", *words],
            cwd=self.folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            encoding="utf-8",
            start_new_session=True,
        )

    def read(self, trials=None):
        """Read until so many more trials were announced, or to the end."""
        for line in self.process.stdout:
            with suppress(json.JSONDecodeError):
                if (event := json.loads(line))["event"] == "trial":
                    self.announced.append(event)
                    trials = trials and trials - 1
            if trials == 0:
                return

    def finish(self):
        self.read()
        errors = self.process.stderr.read()  # ends only once the engine has gone too
        self.process.stdout.close()
        self.process.stderr.close()
        return self.process.wait(60), errors

    def kill(self, whom, number=9):
        pid = self.process.pid
        with suppress(ProcessLookupError, IndexError, FileNotFoundError):
            if whom == "both":
                os.killpg(pid, number)
            elif whom == "client":
                os.kill(pid, number)
            else:
                with open(f"/proc/{pid}/task/{pid}/children") as children:  # noqa: PTH123
                    os.kill(int(children.read().split()[0]), number)

    def killed_after(self, trials, delay, whom):
        self.start("--fast")
        if trials:
            self.read(trials)
        time.sleep(delay)
        self.kill(whom)
        return self.finish()

    def judge(self):
        """Asserts the three promises, and returns the session."""
        lines = self.truth.read_text().splitlines() if self.truth.exists() else []
        fired = [round(each["duration_us"]) for each in map(json.loads, lines) if each["event"] == "pulse"]
        if not self.out.exists():
            assert not fired and not self.announced
            return None
        session = open_session(self.out)
        assert [trial.number for trial in session.trials] == list(range(1, len(session.trials) + 1))
        for event in self.announced:
            trial = session.trials[event["trial"] - 1]
            assert (trial.status, trial.initial_voltage) == (event["status"], event["initial_voltage_v"])
        recorded = {round(t.duration * 1e6): t.status for t in session.trials if t.status != "aborted"}
        assert len(set(fired)) == len(fired), "a pulse was repeated"
        assert set(fired) <= set(recorded), "a pulse is not in the record"
        assert {duration for duration, status in recorded.items() if status == "ok"} <= set(fired)
        return session
