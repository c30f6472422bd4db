"""A fibre's course under one stimulus, as data or as a figure."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from stimrig.files.output import writing
from stimrig.model.scenarios import Course
from stimrig.presentation.terms import FIBRE_AXIS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _arrays(course: Course) -> dict[str, Any]:
    return {
        "x_m": course.x, "time_s": course.times, "potential_v": course.potential, "drive": course.drive,
        "m": course.m, "h": course.h, "n": course.n,
        "field_v_per_m": course.field, "gradient_v_per_m2": course.gradient,
    }  # fmt: skip


def draw_potential(axes: "Axes", course: Course) -> None:
    """The membrane potential over time and space."""
    potential = course.potential.T * 1e3
    mesh = axes.pcolormesh(course.times * 1e3, course.x * 1e3, potential, shading="nearest", rasterized=True)
    axes.set(title="Membrane potential", xlabel="Time (ms)", ylabel=FIBRE_AXIS)
    axes.figure.colorbar(mesh, label="mV")


def course_figure(course: Course, title: str) -> "Figure":
    """The field, the potential over space and time, and the potential and gates where the spike starts."""
    from stimrig.report import drawing

    x, times = course.x * 1e3, course.times * 1e3
    if course.site is None:
        column = int(course.potential.max(axis=0).argmax())
    else:
        column = int(np.abs(course.x - course.site).argmin())
    with drawing.style():
        figure, (field, gradient, drive, space, potential, gates) = drawing.panels(6)
        figure.suptitle(title)
        field.plot(x, course.field)
        field.set(title="Field along the fibre, at its peak", xlabel=FIBRE_AXIS, ylabel="V/m")
        gradient.plot(x, -course.gradient)
        gradient.set(title="-dE/dx: positive depolarises", xlabel=FIBRE_AXIS, ylabel="V/m²")
        drive.plot(times, course.drive)
        drive.set(title="The field in time", xlabel="Time (ms)", ylabel="Share of the peak")
        draw_potential(space, course)
        potential.plot(times, course.potential[:, column] * 1e3)
        potential.set(title=f"Potential at x = {x[column]:.3g} mm", xlabel="Time (ms)", ylabel="mV")
        for name in "mhn":
            gates.plot(times, getattr(course, name)[:, column], label=name)
        gates.set(title="Gates there", xlabel="Time (ms)", ylim=(0, 1))
        gates.legend(ncols=3, loc="upper right")
    return figure


def save_course(course: Course, title: str, path: Path, overwrite: bool = False) -> None:
    """Write arrays (.npz, .mat) or a figure (.png, .svg, .pdf), as the suffix says."""
    kind = path.suffix.lower()[1:]
    with writing(path, overwrite) as scratch, scratch.open("wb") as file:
        if kind == "npz":
            np.savez(file, **_arrays(course))
        elif kind == "mat":
            from scipy.io import savemat

            savemat(file, _arrays(course))
        else:
            from stimrig.report import drawing

            file.write(drawing.saved(course_figure(course, title), [kind])[kind])
