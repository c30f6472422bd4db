"""Set up .venv with the locked dependencies, then run something in it. Needs only Python 3.11 or later.

python3 run.py demo      the demo; any other stimrig command works the same way
python3 run.py test      the tests; further arguments go to pytest
python3 run.py setup     only install, test tools included
"""

import ctypes.util
import hashlib
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
BIN = VENV / ("Scripts" if sys.platform == "win32" else "bin")
PYTHON = BIN / ("python.exe" if sys.platform == "win32" else "python")
EXTRAS, TEST_EXTRAS = "[import,nwb]", "[import,nwb,cluster,check,benchmark]"

#: Debian package -> the library by which its presence is known.
QT_LIBRARIES = {
    "libegl1": "EGL",
    "libgl1": "GL",
    "libglib2.0-0": "glib-2.0",
    "libdbus-1-3": "dbus-1",
    "libfontconfig1": "fontconfig",
    "libxkbcommon0": "xkbcommon",
    "libxkbcommon-x11-0": "xkbcommon-x11",
    "libxcb-cursor0": "xcb-cursor",
    "libxcb-icccm4": "xcb-icccm",
    "libxcb-image0": "xcb-image",
    "libxcb-keysyms1": "xcb-keysyms",
    "libxcb-render-util0": "xcb-render-util",
    "libxcb-shape0": "xcb-shape",
    "libxcb-xkb1": "xcb-xkb",
}
#: Debian package -> a file of it.
FONTS = {"fonts-dejavu-core": "/usr/share/fonts/truetype/dejavu/DejaVuSans.ttf"}
TEST_TOOLS = {
    "ngspice": "/usr/bin/ngspice",
    "gcc": "/usr/bin/gcc",
    "g++": "/usr/bin/g++",
    "make": "/usr/bin/make",
    "libc6-dev": "/usr/include/stdio.h",
    "gcc-avr": "/usr/bin/avr-gcc",
    "avr-libc": "/usr/lib/avr/include/avr/io.h",
    "simavr": "/usr/bin/simavr",
    "libsimavr-dev": "/usr/include/simavr/sim_avr.h",
    "libelf-dev": "/usr/include/libelf.h",
}


def say(text: str) -> None:
    print(f"run.py: {text}", file=sys.stderr, flush=True)


def apt_install(packages: list[str]) -> None:
    """On Debian and its kin. The terminal works without these, so a failure is only reported."""
    if not packages or not shutil.which("apt-get"):
        return
    say(f"installing system packages: {' '.join(packages)}")
    sudo = [] if getattr(os, "geteuid", lambda: 0)() == 0 else ["sudo", *["-n"] * (not sys.stdin.isatty())]
    apt = [*sudo, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq", "-o", "DPkg::Lock::Timeout=120"]
    try:
        subprocess.run([*apt, "update"], stdout=sys.stderr, check=False)
        subprocess.run(
            [*apt, "install", "-y", "--no-install-recommends", *packages], stdout=sys.stderr, check=True
        )
    except (OSError, subprocess.CalledProcessError):
        say(f"that failed; as root, run: apt-get install {' '.join(packages)}")


def install_system(testing: bool) -> None:
    if sys.platform == "linux":
        missing = [name for name, library in QT_LIBRARIES.items() if not ctypes.util.find_library(library)]
        files = FONTS | TEST_TOOLS if testing else FONTS
        apt_install(missing + [name for name, file in files.items() if not Path(file).exists()])


def has_pip() -> bool:
    check = [str(PYTHON), "-c", "import pip"]
    return PYTHON.exists() and subprocess.run(check, capture_output=True, check=False).returncode == 0


def make_venv() -> None:
    try:
        import ensurepip  # noqa: F401
    except ImportError:  # Debian ships it apart from Python
        apt_install([f"python3.{sys.version_info.minor}-venv"])
    venv.create(VENV, with_pip=True, symlinks=sys.platform != "win32")


def install_python(extras: str) -> None:
    """The lock file is a list of constraints, so a package that `extras` does not need is left out."""
    lock = ROOT / "requirements.lock"
    state = hashlib.sha256(
        lock.read_bytes() + (ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)
    ).hexdigest()
    stamp = VENV / f"installed{extras}"
    if stamp.exists() and stamp.read_text() == state:
        return
    if not has_pip():
        make_venv()
    say("installing stimrig and its locked dependencies into .venv; the first time takes a few minutes")
    pip = [str(PYTHON), "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    pip += ["--no-compile", "-c", lock.name, "-e", f".{extras}"]
    subprocess.run(pip, cwd=ROOT, stdout=sys.stderr, check=True)
    # pip would compile on one core, and the libraries' own tests as well.
    compiling = [str(PYTHON), "-W", "ignore", "-m", "compileall", "-qq", "-j0", "-x", r"[/\\]tests[/\\]"]
    libraries = VENV.relative_to(ROOT) / ("Lib" if sys.platform == "win32" else "lib")
    subprocess.run([*compiling, "stimrig", "drivers", str(libraries)], cwd=ROOT, check=False)
    for done in {stamp, VENV / f"installed{EXTRAS}"}:
        done.write_text(state)


def main(words: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        say("stimrig needs Python 3.11 or later")
        return 2
    if words[:1] in ([], ["-h"], ["--help"]):
        print(__doc__)
        return 0
    testing = words[0] in ("test", "setup")
    install_system(testing)
    try:
        install_python(TEST_EXTRAS if testing else EXTRAS)
    except subprocess.CalledProcessError:
        say("the installation failed; pip's message is above")
        return 1
    if words[0] == "setup":
        return 0
    if testing:
        # The tests read stimrig's UTF-8 files and output, where Windows would assume its code page.
        environment = {"PYTHONUTF8": "1", **os.environ} if sys.platform == "win32" else None
        pytest = [str(PYTHON), "-m", "pytest", "-n", "auto", "--maxprocesses=4", "--dist=worksteal"]
        return subprocess.call([*pytest, *words[1:]], cwd=ROOT, env=environment)
    with subprocess.Popen([str(PYTHON), "-P", "-m", "stimrig", *words]) as child:
        while child.poll() is None:
            try:
                child.wait()
            except KeyboardInterrupt:
                continue  # stimrig has it too, and is making the rig safe
        return child.returncode


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
