"""Every kind of block that a protocol file may hold."""

from stimrig.protocol.blocks import (
    adaptive,
    adaptive_position,
    bench,
    calibration,
    first_contact,
    handling,
    heat,
    micro_coil,
    preparation,
    series,
)
from stimrig.protocol.blocks.base import Block

_CLASSES: tuple[type[Block], ...] = (
    series.Recruitment,
    series.Control,
    series.TrainBlock,
    adaptive.AdaptiveStrengthDuration,
    adaptive.AdaptiveRecruitment,
    adaptive.AdaptiveControl,
    adaptive.ThresholdHunt,
    adaptive_position.AdaptivePosition,
    handling.Subject,
    preparation.SignalCheck,
    preparation.ElectricalMaximum,
    handling.Position,
    handling.Change,
    handling.CoilCheck,
    preparation.StabilityCheck,
    handling.PromptBlock,
    handling.WaitBlock,
    bench.BenchValidation,
    heat.Heat,
    calibration.SensorCalibration,
    first_contact.FirstContact,
    micro_coil.MicroCoilBlock,
    micro_coil.MicroCoilPulses,
)
BLOCKS: dict[str, type[Block]] = {block.model_fields["kind"].default: block for block in _CLASSES}
