"""Models that are not known by name: their waveforms against PyCBC's filter, and what is measured of them."""

import inspect
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pycbc import DYN_RANGE_FAC
from pycbc.types import zeros
from pycbc.waveform import get_waveform_filter, waveform

from dense import O4
from treebank_core.matching.fitting import fitting_factors
from treebank_core.matching.recovery import chirp_mass_reach
from treebank_core.space.binaries import Binaries
from treebank_core.space.lal_names import LAL_OPTIONS
from treebank_core.space.region import Region
from treebank_core.space.signals import uniform_in_log_mass
from treebank_core.waves.models import has_one_harmonic
from treebank_core.waves.own_parameters import OwnParameters
from treebank_core.waves.templates import Templates
from treebank_core.waves.traits import RegionTraits, has_smooth_waveforms
from treebank_core.waves.waveform import SMOOTH_WITHIN, SignalModel

HEAVY = Region((25, 35), (15, 25), bh_spin=(-0.4, 0.4))
LIGHT = Region((6, 7), (4, 5))
PPE = {"base_gr_approximant": "IMRPhenomD"}
LENS = {"image_ratio": (0.3, 0.8), "image_delay": (0.002, 0.05)}
MODELS = {
    "dchi2": ("IMRPhenomXAS", HEAVY, {"dchi2": (-1, 1)}, {}),
    "dchi2 where the sequence drops it": ("IMRPhenomPv2", HEAVY, {"dchi2": (-1, 1)}, {}),
    "quadrupole": ("TaylorF2", replace(LIGHT, bh_spin=(0.2, 0.5)), {"dquad_mon1": (0, 5)}, {"phase_order": 6}),
    "ppe": ("ppe", LIGHT, {"ppebeta1": (-0.005, 0.005)}, PPE),
    "lensed": ("lensed", HEAVY, LENS, {}),
    "harmonics": ("EccentricFD", LIGHT, {"eccentricity": (0.1, 0.25)}, {}),
    "some modes": ("IMRPhenomXHM", replace(HEAVY, further={"inclination": (0.5, 2)}), {}, {"mode_array": "22 2-2 33"}),
    "in time": ("IMRPhenomT", HEAVY, {}, {}),
    "by an integrator": ("SEOBNRv4_opt", HEAVY, {}, {}),
    "in time, with a length": ("timed", HEAVY, {}, {}),
}
ROUGH = ("lensed", "harmonics", "some modes", "in time")  # the last for its abrupt start, which "timed" has tapered


def measured(approximant, region, ranged, fixed):
    region = replace(region, further={**region.further, **ranged})
    model = SignalModel(O4, approximant, 20.0, 256.0, sample_rate=2048.0, own=OwnParameters(ranged, fixed))
    return replace(model, measured=RegionTraits(model, {approximant: region})), region


def whitened_filter(model, row, spacing=1 / 64, f_lower=20.0):
    """What PyCBC's filter makes of a row, over the band and at 1 Mpc."""
    out = zeros(int(1024 / spacing) + 1, complex)
    band = {"f_lower": f_lower, "f_final": model.f_high, "delta_f": spacing, "delta_t": 1 / 2048}
    made = get_waveform_filter(
        out, approximant=model.approximant, distance=1 / DYN_RANGE_FAC, **band, **row, **model.own.fixed
    )
    frequency = np.arange(len(out)) * spacing
    heard = (frequency >= f_lower) & (frequency < model.f_high)
    return made.numpy() / DYN_RANGE_FAC / np.sqrt(O4.at(frequency.clip(10))) * heard


def dense_matches(model, signals, templates):
    ours, theirs = (
        [whitened_filter(model, row) for row in model.completed(each).rows()] for each in (signals, templates)
    )
    return np.array(
        [
            np.abs(np.fft.fft(one * other.conj(), 2**20)).max() / np.linalg.norm(one) / np.linalg.norm(other)
            for one, other in zip(ours, theirs, strict=True)
        ]
    )


def test_the_further_parameters_are_those_that_pycbc_gives_lalsimulation():
    source = inspect.getsource(waveform._check_lal_pars)
    theirs = {
        name: option for option, name in re.findall(r"ParamsInsert(\w+)\(lal_pars, ?(?:int\()?p\['(\w+)'", source)
    }
    assert theirs == {name: LAL_OPTIONS[name] for name in LAL_OPTIONS if name != "mean_per_ano"} | {
        f"lambda{body}": f"TidalLambda{body}" for body in "12"
    }


@pytest.mark.parametrize("name", MODELS)
def test_a_coarse_comb_has_the_values_of_pycbcs_filter(name):
    model, region = measured(*MODELS[name])
    binaries = model.completed(uniform_in_log_mass(region, 2, np.random.default_rng(0)))
    for f_lower in (20.0, 26.0):
        ours = model.evenly_spaced(binaries, 2.0, np.full(2, f_lower), np.full(2, 256.0), slice(14, 128))[:, 0]
        theirs = np.array([whitened_filter(model, row, f_lower=f_lower)[::128][14:128] for row in binaries.rows()])
        ours /= np.sqrt(O4.at(np.arange(14, 128) * 2.0))
        assert np.linalg.norm(ours - theirs) < (2e-3 if name == "some modes" else 1e-6) * np.linalg.norm(theirs)


@pytest.mark.parametrize("name", [name for name in MODELS if name != "by an integrator"])
def test_smoothness_is_measured_and_either_search_gives_the_dense_match(name):
    model, region = measured(*MODELS[name])
    assert has_smooth_waveforms(model, region) == (name not in ROUGH)
    bank = uniform_in_log_mass(region, 5, np.random.default_rng(1))
    signals = bank[:3].changed(mass2=bank.mass2[:3] * (1 + 3e-5 * bank.mass2[:3] ** 2))
    found = fitting_factors(model, Templates.of(model, model.completed(bank)), model.completed(signals))
    assert 0.8 < found.fitting_factor.min() < 0.998
    np.testing.assert_allclose(found.fitting_factor, dense_matches(model, signals, bank[found.template]), atol=1e-3)


@pytest.mark.parametrize("approximant", ["IMRPhenomD", "IMRPhenomXAS", "TaylorF2", "IMRPhenomXHM", "IMRPhenomXP"])
@pytest.mark.parametrize("further", [{}, {"inclination": (1, 2), "spin1_in_plane": (0.5, 0.8)}])
def test_the_measurement_agrees_with_what_is_known_by_name(approximant, further):
    model, region = measured(approximant, Region((12, 14), (2, 3), further=further), {}, {})
    by_name = has_one_harmonic(approximant, uniform_in_log_mass(region, 9, np.random.default_rng(0))).all()
    assert (model.trait("roughness", None) <= SMOOTH_WITHIN) == by_name


@settings(max_examples=25)
@given(st.floats(1, 60), st.floats(1, 8), st.floats(-0.9, 0.9), st.floats(15, 40))
def test_a_phase_followed_from_even_samples_is_that_at_chosen_frequencies(mass2, ratio, spin, f_low):
    model = SignalModel(O4, "TaylorF2", f_low, 400.0)
    binary, grid = Binaries.of(mass2 * ratio, mass2, spin1z=spin, spin2z=-spin), model.grid()
    ((amplitude, phase),), (roughness,) = model.followed(binary, grid)
    ((true_amplitude, true_phase),) = model.waves(binary, grid)
    line = np.polynomial.Polynomial.fit(grid.frequency, phase - true_phase, 1)
    assert roughness < SMOOTH_WITHIN and np.abs(phase - true_phase - line(grid.frequency))[1:].max() < 0.01
    np.testing.assert_allclose(amplitude, true_amplitude, rtol=1e-4)


def test_a_rough_signal_of_a_smooth_region_is_not_taken_for_smooth():
    model, region = measured("lensed", HEAVY, LENS | {"image_ratio": (0, 1e-4)}, {})
    bank = uniform_in_log_mass(region, 3, np.random.default_rng(0))
    signals = bank.changed(image_ratio=[0, 0.3, 0.4], image_delay=0.31)
    found = fitting_factors(model, Templates.of(model, bank), signals, poor_too=False)
    assert has_smooth_waveforms(model, region) and found.is_smooth.tolist() == [True, False, False]
    np.testing.assert_allclose(found.fitting_factor, dense_matches(model, signals, bank[found.template]), atol=1e-3)


def test_images_that_are_a_whole_number_of_seconds_apart_do_not_match():
    model, _ = measured("lensed", HEAVY, LENS | {"image_delay": (0.1, 4.5)}, {})
    template, signal = (Binaries.of(30, 20, image_ratio=0.5, image_delay=delay) for delay in (0.25, 4.25))
    found = fitting_factors(model, Templates.of(model, template), signal)
    assert found.fitting_factor[0] == pytest.approx(1 / (1 + 0.5**2), abs=2e-3)


def test_the_search_reaches_as_far_as_a_parameter_can_imitate_the_chirp_mass():
    model, _ = measured("slowed", Region((1.5, 1.6), (1.3, 1.4)), {"Slowing": (0, 0.2)}, {})
    chirp, unslowed = np.array([1.25]), 1.25 * 1.2**-0.6
    assert chirp_mass_reach(model, chirp)[0] < unslowed < chirp_mass_reach(replace(model, measured=None), chirp)[0]


def test_templates_that_differ_in_a_models_own_parameter_have_other_digests():
    model, plain = SignalModel(O4), Binaries.of([30, 30, 30], 20)
    digests = Templates.of(model, plain.changed(knob=[0, 1, 0], other=[0, 0, 1])).digests
    assert len(set(digests)) == 3 and digests[0] == Templates.of(model, plain).digests[0]
