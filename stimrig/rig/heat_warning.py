"""What a high temperature limit means for the nerve, and what is assumed of an unmeasured coil."""

from collections.abc import Iterator

from stimrig.rig.rig_file import HOTTEST_IN_AIR, RISE_IN_TISSUE, RigFile
from stimrig.units import show

_BODY = 37.0
#: From each temperature in °C, what was seen in the rat's sciatic nerve: Wondergem et al. 1988 (Int J Radiat
#: Biol 53:429) up to 45 °C, and "Experimental nerve thermal injury" (Brain 117:375, 1994) above.
_INJURIES = (
    (58.0, "That would burn the nerve: 58 °C destroys fibres of a rat's sciatic nerve at once."),
    (47.0, "At 47 °C a rat's sciatic nerve is damaged: fine fibres block, and myelinated ones die later."),
    (45.0, "At 45 °C a rat's sciatic nerve loses half its motor function in about 12 min."),
    (44.0, "At 44 °C a rat's sciatic nerve loses half its motor function in about 32 min."),
    (43.0, "At 43 °C a rat's sciatic nerve loses half its motor function in about an hour."),
)
_BELOW_INJURY = "Warmth changes a nerve's excitability, and an hour at 43 °C injures a rat's sciatic nerve."


def _effect(celsius: float) -> str:
    return next((words for least, words in _INJURIES if celsius >= least), _BELOW_INJURY)


def heat_warnings(rig: RigFile) -> Iterator[str]:
    if rig.micro_coil:
        return
    rise = rig.temperature_limit
    allows = f"limits.temperature_rise lets the coil warm by {rise:g} °C"
    body = max(_BODY, rig.thermistor.ambient or _BODY)
    in_tissue = f"from {body:g} °C to {body + rise:g} °C. {_effect(body + rise)}"
    if rig.coil_in == "tissue":
        if rise > RISE_IN_TISSUE:
            yield (
                f"{allows}, and a coil in tissue may rise by {RISE_IN_TISSUE:g} °C. "
                f"It could take the nerve {in_tissue}"
            )
    elif rise > rig.rise_in_air:
        room = rig.room_temperature
        yield (
            f"{allows}, from {room:g} °C to {room + rise:g} °C, and even a coil in air should stay "
            f"under {HOTTEST_IN_AIR:g} °C: the nerve lies against it. {_effect(room + rise)}"
        )
    if rig.coil_in is None and not rig.simulated and rise > RISE_IN_TISSUE:
        yield (
            f"{allows}, and more than {RISE_IN_TISSUE:g} °C is only for a coil in air. In tissue it could "
            f'take the nerve {in_tissue} State coil_in = "air" or "tissue".'
        )


def assumed_heat(rig: RigFile, coil: str) -> str:
    """Empty where the rig file states the coil's heating."""
    if rig.heat_is_stated(coil):
        return ""
    facts = rig.coil_facts(coil)
    source = "as if its copper kept all the heat"
    if rig.heat_is_published(coil):
        source = "as published for it in air with a vacuum port"
    return (
        f'The heat of coil "{coil}" has not been measured. It is assumed to warm by '
        f"{show(facts.heating or 0.0, 'K/J', 2)}, {source}, and to cool in {show(facts.cooling, 's')}."
    )
