"""Runs every benchmark, one after another, and writes docs/benchmarks.md. Keep the machine idle meanwhile.

With names, such as `cable safety`, only those sections are measured again.
"""

import os
import platform
import re
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent
PAGE = HERE.parent / "docs" / "benchmarks.md"
NAMES = (
    *(
        "truncation",
        "safety",
        "firmware",
        "captures",
        "window",
        "superimposed",
        "startup",
        "adaptive",
        "adaptive_day",
        "intervals",
        "rehearsal",
        "cohorts",
        "run_time",
        "learning",
        "prediction",
    ),
    *(
        "cable",
        "papers",
        "tissue",
        "design",
        "public_data",
        "windows",
        "quality",
        "reanalysis",
        "import_memory",
    ),
)
#: These go first, since their figures do not need an idle machine.
UNTIMED = (
    "firmware",
    "captures",
    "adaptive",
    "adaptive_day",
    "intervals",
    "run_time",
    "learning",
    "papers",
    "public_data",
    "windows",
    "quality",
    "rehearsal",
    "cohorts",
)


def heading():
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    return (
        "# Benchmarks\n\n"
        "`.venv/bin/python benchmarks/all.py` measures everything here and writes this page.\n"
        "It needs the test tools, Xvfb, and the public data in `../shared`.\n"
        "No figure comes from real hardware.\n\n"
        f"Measured on {os.cpu_count()} cores of {model[1] if model else platform.machine()}, with "
        f"{platform.system()} and Python {platform.python_version()}.\n"
    )


def main(wanted):
    if unknown := set(wanted) - set(NAMES):
        sys.exit(f"there is no benchmark {', '.join(unknown)}; use: {' '.join(NAMES)}")
    parts = re.split(r"\n<!-- benchmarks/(\w+)\.py -->\n", PAGE.read_text("utf-8") if PAGE.exists() else "")
    sections, failed = dict(zip(parts[1::2], parts[2::2], strict=True)), []
    for name in wanted or sorted(NAMES, key=lambda name: name not in UNTIMED):
        print(f"benchmarks/{name}.py", file=sys.stderr, flush=True)
        done = subprocess.run([sys.executable, HERE / f"{name}.py"], stdout=subprocess.PIPE, encoding="utf-8")
        if done.returncode:
            failed.append(name)
        sections[name] = (
            f"## {name}\n\nThis benchmark failed.\n" if done.returncode else done.stdout.strip() + "\n"
        )
        body = "".join(
            f"\n<!-- benchmarks/{each}.py -->\n{sections[each]}" for each in NAMES if each in sections
        )
        PAGE.write_text(heading() + body, encoding="utf-8", newline="\n")
    sys.exit(f"failed: {' '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main(sys.argv[1:])
