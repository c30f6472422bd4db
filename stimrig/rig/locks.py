"""One program at a time for each device, however its name is spelt."""

import hashlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout
from platformdirs import user_cache_dir

from stimrig.errors import Refusal
from stimrig.rig.addresses import device_key
from stimrig.rig.config import RigFile
from stimrig.rig.wiring import settings_of

#: How long a rig that another program is just letting go of is waited for.
_HANDOVER = 3.0


@contextmanager
def holding(rig: RigFile, file: Path | None = None) -> Iterator[None]:
    """Lock each of a real rig's devices, or a simulated rig's `file`. The locks die with the process."""
    if rig.simulated:
        resources = [str(file.resolve())] if file else []
    else:
        resources = [name for table in rig.instruments.values() for name in settings_of(table)[1].resources()]
    with ExitStack() as stack:
        for key, resource in sorted({device_key(name): name for name in resources}.items()):
            folder = Path(user_cache_dir("stimrig", appauthor=False)) / "locks"
            folder.mkdir(parents=True, exist_ok=True)
            name = hashlib.sha256(key.encode()).hexdigest()[:32]
            try:
                stack.enter_context(FileLock(folder / f"{name}.lock", timeout=_HANDOVER))
            except Timeout:
                raise Refusal(f"another stimrig holds this rig ({resource}); close that one first") from None
        yield
