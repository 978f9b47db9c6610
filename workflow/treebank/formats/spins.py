"""From the forms in which a file may give spins and the line of sight, to LALSimulation's components and inclination.

The forms are components; PyCBC's size, polar angle and azimuth; and Bilby's angles about the total angular momentum.
Where a file has several, the first of these holds, and sizes and tilts must agree with it. cogwheel's components, whose
axes follow the line of sight and not the bodies, are turned first.
"""

from dataclasses import replace

import lal
import lalsimulation
import numpy as np

from treebank_core.arrays import Array

from ..errors import InputError
from ..system.progress import say
from .listing import Listing

_MOST_IN_PLANE = 1e-6  # what rounding leaves of a spin that was turned onto the axis
_TYPED_PI = 2e-3  # 3.14 is within this of pi
_SAME_SPIN = 1e-3  # two columns that give one spin may be rounded differently
_DISAGREE = "the spin's columns disagree; keep one form"
_BODIES = ("spin1", "spin2")
_DIRECTIONS = {
    "inclination",
    "phi_jl",
    "phi_12",
    *(spin + part for spin in _BODIES for part in ("x", "y", "_azimuthal")),
}


@np.errstate(invalid="ignore")
def with_components(listing: Listing, f_ref: Array) -> Listing:
    """Add the spins' components and the inclination. Bilby's angles are at each row's `f_ref`."""
    for name in ("spin1_polar", "spin2_polar", "theta_jn"):
        listing = _with_angle(listing, name)
    if "cos_inclination" in listing.columns and "inclination" not in listing.columns:
        listing = _with_angle(listing, "inclination")
    in_plane = {}
    for spin in _BODIES:
        listing, in_plane[spin] = _with_aligned_spin(_turned_to_the_bodies(listing, spin), spin)
    columns, tilted = listing.columns, (in_plane["spin1"] > 0) | (in_plane["spin2"] > 0)
    if "chi_p" in columns:
        _refuse_no_direction(listing, ~tilted & ~(np.abs(columns["chi_p"]) <= _MOST_IN_PLANE), "chi_p")
    undirected = [spin for spin in _BODIES if in_plane[spin].any() and not _has_direction(listing, spin)]
    if undirected and {"theta_jn", "phi_jl", "phi_12"} <= columns.keys():
        return _from_total_momentum(listing, in_plane, f_ref)
    if undirected and "theta_jn" in columns and not columns.keys() & _DIRECTIONS:
        return _from_total_momentum(_with_random_azimuths(listing), in_plane, f_ref)
    for spin in undirected:
        _refuse_no_direction(listing, in_plane[spin] > 0, *_names(spin))
    for spin in _BODIES:
        listing = _with_direction(listing, spin, in_plane[spin])
    if "theta_jn" in columns and "inclination" not in columns:
        listing.refuse(
            tilted,
            "theta_jn is not the orbit's inclination where a spin is tilted; add iota, or give the spins as "
            "Bilby's a_1, a_2, tilt_1, tilt_2, phi_12 and phi_jl alone",
            "theta_jn",
        )
        return _changed(listing, inclination=columns["theta_jn"])
    return listing


def _names(spin: str) -> list[str]:
    return [spin + part for part in ("x", "y", "_a", "_polar", "_in_plane")]


def _changed(listing: Listing, **columns: Array) -> Listing:
    return replace(listing, columns=listing.columns | columns)


def _turned_to_the_bodies(listing: Listing, spin: str) -> Listing:
    """Add components from cogwheel's, which are LALSimulation's turned by the orbital phase about z."""
    if not listing.columns.keys() & {f"{spin}x_n", f"{spin}y_n"}:
        return listing
    x, y, phase = (listing.columns.get(name, 0.0) for name in (f"{spin}x_n", f"{spin}y_n", "coa_phase"))
    turned = (x + 1j * y) * np.exp(-1j * phase)
    return _changed(listing, **{f"{spin}x": np.real(turned), f"{spin}y": np.imag(turned)})


def _with_random_azimuths(listing: Listing) -> Listing:
    """Complete Bilby's angles in a list that leaves out both azimuths, as GWTC-1's tables do."""
    say(
        f"warning: {listing.path.name} has tilted spins but not their azimuths, phi_jl and phi_12; "
        "they are drawn uniformly, and the same each time"
    )
    phi_jl, phi_12 = np.random.default_rng(0).uniform(0, 2 * np.pi, (len(listing.columns["mass1"]), 2)).T
    return _changed(listing, phi_jl=phi_jl, phi_12=phi_12)


def _with_angle(listing: Listing, name: str) -> Listing:
    """Check a polar angle, and make it from its cosine if only that is given."""
    columns, cosine = listing.columns, f"cos_{name}"
    size = columns.get(name.replace("_polar", "_a"), 1) if "polar" in name else 1  # no spin has no tilt
    if name in columns:
        valid = (columns[name] >= 0) & (columns[name] <= np.pi + _TYPED_PI)
        listing.refuse(~valid & (size != 0), "give an angle within 0 to pi radians", name)
        angle = np.where(np.abs(columns[name] - np.pi) < _TYPED_PI, np.pi, columns[name])
        if cosine in columns:
            listing.refuse(np.abs(np.cos(angle) - columns[cosine]) > _SAME_SPIN, _DISAGREE, name, cosine)
    elif cosine in columns:
        listing.refuse(~(np.abs(columns[cosine]) <= 1) & (size != 0), "give a cosine within -1 to 1", cosine)
        angle = np.arccos(columns[cosine])
        listing = replace(listing, typed=listing.typed | {name: f"arccos({listing.typed[cosine]})"})
    else:
        return listing
    return _changed(listing, **{name: np.where(size == 0, 0.0, angle)})


def _with_aligned_spin(listing: Listing, spin: str) -> tuple[Listing, Array]:
    """Add a spin's component along the axis, and return its size in the plane too."""
    x, y, size, tilt, in_plane, aligned = map(listing.columns.get, (*_names(spin), f"{spin}z"))
    zero, shown = np.zeros(len(listing.columns["mass1"])), _names(spin)
    if tilt is not None and size is None and aligned is None:
        raise InputError(
            f"{listing.path} has {listing.typed[f'{spin}_polar']!r} but not that spin's size; add {spin}_a, or {spin}z"
        )
    if size is not None and size.any() and tilt is None and aligned is None:
        raise InputError(
            f"{listing.path} has no spin1z or spin2z to go with {listing.typed[f'{spin}_a']!r}, which is a size with "
            f"no direction; add the tilt, or name the column {spin}z if the spin is along the orbit's axis"
        )
    if aligned is None and size is not None:
        aligned = size * np.cos(zero if tilt is None else tilt)
        listing = _changed(listing, **{f"{spin}z": aligned})
    aligned = zero if aligned is None else aligned
    if x is not None or y is not None:
        across = np.hypot(zero if x is None else x, zero if y is None else y)
    elif tilt is not None:
        across = np.abs(aligned * np.tan(tilt) if size is None else size * np.sin(tilt))
    elif in_plane is not None:
        across = np.abs(in_plane)
    elif size is not None:
        across = np.where(np.abs(size) - np.abs(aligned) < _SAME_SPIN, 0.0, np.sqrt(size**2 - aligned**2))
    else:
        across = zero
    whole = np.hypot(across, aligned)
    listing.refuse(~(whole <= 1 + _MOST_IN_PLANE), "give spins of a size within 0 to 1", *shown)
    signed = whole if size is None else size
    if tilt is not None:
        off = np.hypot(signed * np.cos(tilt) - aligned, np.abs(signed) * np.sin(tilt) - across)
        listing.refuse(off > 2 * _SAME_SPIN, _DISAGREE, *shown)
    for given, found in ((size, whole), (in_plane, across)):
        if given is not None:
            listing.refuse(~(np.abs(np.abs(given) - found) <= 2 * _SAME_SPIN), _DISAGREE, *shown)
    return listing, np.where(across > _MOST_IN_PLANE, across, 0.0)


def _has_direction(listing: Listing, spin: str) -> bool:
    return any(spin + part in listing.columns for part in ("x", "y", "_azimuthal"))


def _refuse_no_direction(listing: Listing, rows: Array, *shown: str) -> None:
    listing.refuse(
        rows,
        "the spin is tilted, but no column says which way; give spin1x, spin1y, spin2x and spin2y, or PyCBC's "
        "spin1_azimuthal and spin2_azimuthal, or Bilby's theta_jn, phi_jl and phi_12",
        *shown,
    )


def _with_direction(listing: Listing, spin: str, in_plane: Array) -> Listing:
    x, y, azimuth = (spin + part for part in ("x", "y", "_azimuthal"))
    parts = {name: listing.columns[name] for name in (x, y) if name in listing.columns}
    if not parts and (angle := listing.columns.get(azimuth)) is not None:
        listing.refuse(~(np.abs(angle) <= 6.3) & (in_plane > 0), "give an angle within 0 to 2 pi radians", azimuth)
        parts = {x: in_plane * np.cos(angle), y: in_plane * np.sin(angle)}
    return _changed(listing, **{name: np.where(in_plane > 0, part, 0.0) for name, part in parts.items()})


def _from_total_momentum(listing: Listing, in_plane: dict[str, Array], f_ref: Array) -> Listing:
    """Turn Bilby's angles as Bilby does."""
    zero = np.zeros(len(in_plane["spin1"]))
    for name in ("phi_jl", "phi_12"):
        listing.refuse(~(np.abs(listing.columns[name]) <= 6.3), "give an angle within 0 to 2 pi radians", name)
    column = dict.fromkeys(("spin1z", "spin2z", "coa_phase"), zero) | listing.columns
    given = [
        *(column[name] for name in ("theta_jn", "phi_jl")),
        *(np.arctan2(in_plane[spin], column[f"{spin}z"]) for spin in _BODIES),
        column["phi_12"],
        *(np.minimum(np.hypot(in_plane[spin], column[f"{spin}z"]), 1) for spin in _BODIES),
        *(column[name] * lal.MSUN_SI for name in ("mass1", "mass2")),
        f_ref,
        column["coa_phase"],
    ]
    turn = lalsimulation.SimInspiralTransformPrecessingNewInitialConditions
    turned = np.fromiter((turn(*row) for row in zip(*given, strict=True)), (float, 7)).T
    listing.refuse(~np.isfinite(turned).all(axis=0), "LALSimulation cannot turn these angles; remove such rows")
    found = dict(zip(("inclination", *(spin + axis for spin in _BODIES for axis in "xyz")), turned, strict=True))
    if "inclination" in listing.columns:
        listing.refuse(
            np.abs(listing.columns["inclination"] - found["inclination"]) > 10 * _SAME_SPIN,
            "the inclination is not the one that theta_jn and the spins give; add the list's reference_frequency, "
            "or keep one of the two",
            "inclination",
            "theta_jn",
        )
    across = {spin + axis: np.where(in_plane[spin] > 0, found[spin + axis], 0.0) for spin in _BODIES for axis in "xy"}
    return _changed(listing, inclination=found["inclination"], **across)
