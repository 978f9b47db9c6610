"""The names that LALSimulation knows: its models, and the further parameters that PyCBC hands on to them."""

from functools import cache

import lalsimulation

PYCBC_MODELS = {"SPAtmplt": "TaylorF2"}  # PyCBC's own code for waveforms that LALSimulation has under these names

# Each is PyCBC's name, with the X of the function SimInspiralWaveformParamsInsertX that takes its value.
OF_EACH_BODY = {
    "dquad_mon": "dQuadMon",
    "lambda_octu": "TidalOctupolarLambda",
    "quadfmode": "TidalQuadrupolarFMode",
    "octufmode": "TidalOctupolarFMode",
}
WHOLE_NUMBERS = {
    **{f"{part}_order": f"PN{part.title()}Order" for part in ("phase", "amplitude", "spin", "tidal", "eccentricity")},
    "modes_choice": "ModesChoice",
    "frame_axis": "FrameAxis",
    "side_bands": "Sideband",
}
LAL_OPTIONS = {
    **{name + body: option + body for name, option in OF_EACH_BODY.items() for body in "12"},
    **{f"dchi{order}": f"NonGRDChi{order.upper()}" for order in (*"01234567", "5l", "6l")},
    **{f"dalpha{order}": f"NonGRDAlpha{order}" for order in "12345"},
    **{f"dbeta{order}": f"NonGRDBeta{order}" for order in "123"},
    **WHOLE_NUMBERS,
    "mean_per_ano": "meanPerAno",  # an argument
}
READ_BY_PYCBC = ("mode_array",)  # a text, which only PyCBC turns into what LALSimulation takes


@cache
def lal_approximants(*, in_time: bool = False) -> tuple[str, ...]:
    """Name the models that LALSimulation makes in the frequency domain, or those that it makes in time."""
    has = getattr(lalsimulation, f"SimInspiralImplemented{'TD' if in_time else 'FD'}Approximants")
    return tuple(
        map(lalsimulation.SimInspiralGetStringFromApproximant, filter(has, range(lalsimulation.NumApproximants)))
    )


def is_made_by_lal(approximant: str) -> bool:
    """Tell whether LALSimulation alone gives a model's templates. Any other model needs PyCBC."""
    return approximant in PYCBC_MODELS or approximant in lal_approximants()
