"""The oscilloscope driver, held to the Tektronix TDS3000 series."""

from .oscilloscope import Oscilloscope, ScopeSettings
from .scope_tables import TDS3000
from .visa_link import Model


class Tds3014b(Oscilloscope):
    Settings = ScopeSettings

    def _expected(self) -> Model:
        return Model("scope", "oscilloscope (TDS 3014B)", TDS3000.models)
