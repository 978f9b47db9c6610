"""Our waveforms are PyCBC's, for every tested model and over the whole allowed range of masses."""

from dataclasses import replace

import lalsimulation
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pycbc.waveform import fd_approximants, get_fd_waveform, get_waveform_filter_length_in_time

from brute import brute_force
from dense import O4
from treebank.config.approximants import TESTED, TESTED_ORIENTED
from treebank_core.matching.fitting import fitting_factors
from treebank_core.space.binaries import Binaries, chirp_time
from treebank_core.space.parameters import ECCENTRICITY, LAMBDA1, SPIN1X
from treebank_core.waves.duration import pycbc_durations
from treebank_core.waves.models import LIGHTEST_SPATMPLT, end_frequency, has_higher_modes, is_timed_by_pycbc
from treebank_core.waves.templates import Templates
from treebank_core.waves.waveform import NARROWEST_BAND, SignalModel

MODELS = (*TESTED, *TESTED_ORIENTED)


@st.composite
def binaries(draw, model):
    """One binary of any mass that has a signal in the band, with every parameter that the model takes."""
    name, rng = model.approximant, np.random.default_rng(draw(st.integers(0, 2**32)))
    heaviest = min(model.heaviest, 20_000)
    # Half are among the heaviest, whose waveforms end in the band.
    total = heaviest * np.exp(-rng.uniform(0, rng.choice([2.5, np.log(heaviest / 0.2)])))
    ratio, spins = 10 ** rng.uniform(0, 1), rng.choice([rng.uniform(-0.95, 0.95, 2), [0.995, 0.995]], p=[0.9, 0.1])
    columns = {"spin1z": spins[0], "spin2z": spins[1]}
    if LAMBDA1.is_taken_by(name) and total / (1 + ratio) < 3:
        columns["lambda2"] = rng.uniform(0, 2000)
    if ECCENTRICITY.is_taken_by(name):
        columns["eccentricity"] = rng.uniform(0, 0.1)
    if rng.random() < 0.7 and (has_higher_modes(name) or SPIN1X.is_taken_by(name)):
        columns |= {"inclination": rng.uniform(0, 1.3), "spin1x": rng.uniform(0, 0.9) * np.sqrt(1 - spins[0] ** 2)}
    binary = model.completed(Binaries.of(total * ratio / (1 + ratio), total / (1 + ratio), **columns))
    assume(model.has_signal(binary, NARROWEST_BAND * model.f_low)[0])
    assume(name != "SPAtmplt" or binary.chirp_mass[0] >= LIGHTEST_SPATMPLT)  # a build warns of lighter ones
    return binary


@pytest.mark.parametrize("approximant", MODELS)
@settings(max_examples=12)
@given(data=st.data(), f_low=st.sampled_from([10.0, 20.0]), mismatch=st.floats(0.3, 1.5))
def test_matches_are_pycbcs_at_every_mass(approximant, data, f_low, mismatch):
    model = SignalModel(O4, approximant, f_low, 256.0)
    signal = data.draw(binaries(model))
    cycles = chirp_time(signal.chirp_mass[0], 50.0) * 50
    shift = 1 - mismatch / (30 + 8 * cycles)
    template = signal.changed(mass1=signal.mass1 * shift, mass2=signal.mass2 * shift)
    templates, width = Templates.of(model, template), min(end_frequency(approximant, signal)[0], 256) - f_low
    # PyCBC rounds each end of a waveform to its step in frequency, so a narrow band needs a fine one.
    spacing = 2.0 ** np.floor(np.log2(width / 4000))
    narrower = replace(model, f_high=min(1.2 * end_frequency(approximant, template)[0], 256))
    expected = brute_force(narrower, Templates.of(narrower, template), signal, spacing)[0][0, 0]
    assert fitting_factors(model, templates, signal).fitting_factor[0] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("approximant", [name for name in MODELS if "Phenom" in name])
@settings(max_examples=10)
@given(data=st.data())
def test_a_waveform_ends_where_pycbcs_does(approximant, data):
    model = SignalModel(O4, approximant, 20.0, 2048.0)
    binary = data.draw(binaries(model))
    assume((end := end_frequency(approximant, binary)[0]) < 2000)
    step = 2.0 ** np.floor(np.log2(end / 1000))
    theirs = get_fd_waveform(approximant=approximant, f_lower=20, f_final=2 * end, delta_f=step, **binary.row(0))[0]
    assert np.flatnonzero(theirs.numpy())[-1] * step == pytest.approx(end, rel=6e-3)
    assert (np.abs(model.strain(binary, np.array([20.0, 0.99 * end, 1.001 * end]))[0]) > 0).tolist() == [1, 1, 0]


def test_a_template_without_a_waveform_matches_nothing_and_such_a_signal_is_not_found():
    model = SignalModel(O4, "IMRPhenomD", 20.0, 256.0)
    both = Binaries.of([1300, 900], [1200, 900])
    with pytest.raises(RuntimeError):
        get_fd_waveform(approximant="IMRPhenomD", f_lower=20, delta_f=1 / 8, **both.row(0))
    found = fitting_factors(model, Templates.of(model, both), both)
    assert found.fitting_factor == pytest.approx([0, 1], abs=1e-4) and found.template[1] == 1


def test_we_know_which_models_pycbc_can_time():
    binary = {"mass1": 10, "mass2": 5, "spin1z": 0, "spin2z": 0, "f_lower": 20, "phase_order": -1}
    for name in (name for name in fd_approximants() if hasattr(lalsimulation, name) and "ROM" not in name):
        if not name.startswith("SEOBNR"):  # those need data files to be timed
            assert is_timed_by_pycbc(name) == (get_waveform_filter_length_in_time(name, **binary) is not None), name


@pytest.mark.parametrize("approximant", ["IMRPhenomXHM", "IMRPhenomXPHM"])
def test_a_template_with_higher_modes_lasts_as_long_as_pycbc_says(approximant):
    binary = Binaries.of(20, 8, spin1z=0.4)
    start = SignalModel(O4, approximant, 15.0, 512.0, max_duration=1.0).start_frequency(binary)
    theirs = get_waveform_filter_length_in_time(approximant, f_lower=start[0], **binary.row(0))
    assert 0.998 < theirs <= 1
    assert pycbc_durations(approximant, binary, start)[0] == pytest.approx(theirs, rel=1e-3)
