"""Starts the engine's process."""

import os
import sys
import traceback
from contextlib import suppress

from stimrig import log

if __name__ == "__main__":
    code = 0
    try:
        log.start("failsafe" if sys.argv[1:] else "engine")
        from stimrig.launch.process import main

        main()
    except BaseException:
        code = 1
        log.logger.exception("The process failed")
        with suppress(OSError):
            traceback.print_exc()
    finally:
        log.flush()
        # The thread that reads commands is blocked in its pipe, and would hold up a plain exit.
        os._exit(code)
