"""Each channel's Mmax, found in a thread, for that measures sweeps again."""

from PySide6.QtCore import QObject, QTimer, Signal

from stimrig.analysis.measures import Measure
from stimrig.app.session_model import SessionModel
from stimrig.results.m_wave import PERCENT_MMAX, MWave, find_m_wave
from stimrig.results.sweeps import shown_unit

MWaves = dict[str, MWave | None]
_REST_MS = 2000  # between two searches while a run adds trials


class MmaxFinder(QObject):
    """It works only while it is asked."""

    found = Signal()

    def __init__(self, session_model: SessionModel) -> None:
        super().__init__(session_model)
        self.session_model = session_model
        self.m_waves: MWaves = {}
        #: Those of the session that is laid over this one.
        self.other_m_waves: MWaves = {}
        #: The channels whose Mmax comes from a block of electrical maxima.
        self.electrical: set[str] = set()
        self._found_for: object = None
        self._asked: object = None
        self._resting = QTimer(self, singleShot=True, interval=_REST_MS)
        self._resting.timeout.connect(self.found)

    def ready(self) -> bool:
        """Whether `m_waves` are this analysis's. `found` follows if not, or if they lack the last trials."""
        analysis, other = self.session_model.analysis, self.session_model.other
        known, state = (analysis, other) == self._found_for, (analysis, other, len(analysis.session.events))
        if state != self._asked and not (known and self.session_model.rig_open and self._resting.isActive()):
            self._asked, trials, settings = state, analysis.usable(), analysis.settings

            def find() -> tuple[MWaves, MWaves]:
                theirs = {channel: other.m_wave(channel) for channel in other.channels} if other else {}
                return {
                    channel: find_m_wave(trials, settings, channel) for channel in analysis.channels
                }, theirs

            def take(m_waves: tuple[MWaves, MWaves]) -> None:
                self._found_for, (self.m_waves, self.other_m_waves) = (analysis, other), m_waves
                self.electrical = {c for t in trials if t.kind == "electrical-maximum" for c in t.sweeps}
                if self.session_model.rig_open:
                    self._resting.start()
                self.found.emit()

            self.session_model.threads.submit("mmax", find, done=take)
        return known

    @property
    def wanted(self) -> bool:
        """Whether the curves are to be in % of Mmax."""
        settings = self.session_model.analysis.settings
        return settings.percent_mmax and self.session_model.measure == settings.size

    def scale(self, channel: str, sweep_unit: str, measure: Measure) -> tuple[float, str]:
        """The factor and unit of a channel's curves. One without an Mmax keeps its own unit."""
        if self.wanted and (m_wave := self.m_waves.get(channel)):
            return 100 / m_wave.mmax, PERCENT_MMAX
        return shown_unit(sweep_unit, measure)
