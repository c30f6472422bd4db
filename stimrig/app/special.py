"""Views that only some sessions need. Each gets a tab once its `suits` says so."""

import pkgutil

from stimrig.app.views.base import View

VIEWS: tuple[str, ...] = ("stimrig.app.views.bench:BenchView", "stimrig.app.views.micro_coil:MicroCoilView")


def special_views() -> list[type[View]]:
    return [pkgutil.resolve_name(name) for name in VIEWS]
