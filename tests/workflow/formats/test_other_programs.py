"""Lists, banks and curves in the layouts of PyCBC Inference, the LVK's releases, Bilby, cogwheel and sbank."""

import bz2
import gzip
import json
import lzma
from itertools import combinations
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from igwn_ligolw import ligolw, lsctables
from igwn_ligolw import utils as ligolw_utils
from pycbc import conversions

from treebank.errors import InputError
from treebank.formats.binary_lists import read_binaries
from treebank.formats.header import Ignored
from treebank.formats.noise_file import read_noise

MASS1, MASS2, REDSHIFT = np.array([36.0, 1.4, 500.0]), np.array([29.0, 1.4, 1.0]), np.array([0.1, 0.0, 2.0])
MEASURES = {
    "mass1": MASS1,
    "mass2": MASS2,
    "mchirp": conversions.mchirp_from_mass1_mass2(MASS1, MASS2),
    "mtotal": MASS1 + MASS2,
    "q": MASS1 / MASS2,
    "mass_ratio": MASS2 / MASS1,
    "eta": conversions.eta_from_mass1_mass2(MASS1, MASS2),
}
RATIOS = {"q", "mass_ratio", "eta"}


def read(path, *, bank=False, ignored=()):
    return read_binaries(path, ("sim_inspiral", "sngl_inspiral"), 1000, bank=bank, ignored=Ignored(ignored))


def csv(folder, **columns):
    rows = np.column_stack(np.broadcast_arrays(*map(np.atleast_1d, columns.values())))
    np.savetxt(folder / "list.csv", rows, delimiter=",", header=",".join(columns), comments="")
    return folder / "list.csv"


def fields(**columns):
    return np.rec.fromarrays(np.broadcast_arrays(*columns.values()), names=list(columns))


def hdf(folder, items):
    with h5py.File(folder / "file.h5", "w") as file:
        file.update(items)
    return folder / "file.h5"


def assert_masses(listing, scale=1):
    assert listing.binaries().mass1 == pytest.approx(MASS1 * scale, rel=1e-7)
    assert listing.binaries().mass2 == pytest.approx(MASS2 * scale, rel=1e-7)


@pytest.mark.parametrize("pair", [pair for pair in combinations(MEASURES, 2) if not set(pair) <= RATIOS], ids=" ".join)
def test_any_pair_fixes_the_masses_in_either_frame(pair, tmp_path):
    listing = read(csv(tmp_path, **{name: MEASURES[name] for name in pair}, spin1z=0.5, redshift=REDSHIFT))
    assert_masses(listing)
    assert listing.unused == ("redshift",)
    assert listing.binaries().spin1z[[0, 2]].tolist() == [0.5, 0.5]
    source = {name if name in RATIOS else f"src{name}": MEASURES[name] for name in pair}
    assert_masses(read(csv(tmp_path, **source, redshift=REDSHIFT)), 1 + REDSHIFT)


def test_masses_in_the_detectors_frame_hold_over_the_rest(tmp_path):
    listing = read(csv(tmp_path, mass_1_source=1, mass_2_source=1, z=1, chirp_mass=1, mass_1=MASS1, mass_2=MASS2))
    assert_masses(listing)
    assert listing.unused == ("mass_1_source", "mass_2_source", "z", "chirp_mass")


def test_a_ratio_on_both_sides_of_one_is_said(tmp_path, capsys):
    assert read(csv(tmp_path, mtotal=30, q=[2, 0.5], spin1z=0.5)).binaries().table().tolist() == [[20, 10, 0.5, 0]] * 2
    assert "q lies on both sides of 1" in capsys.readouterr().err


def test_pycbc_inference(tmp_path):
    from pycbc.inference.io import PosteriorFile

    with PosteriorFile(str(tmp_path / "posterior.hdf"), "w") as file:
        file.write_samples({"srcmass1": MASS1, "srcmass2": MASS2, "redshift": REDSHIFT, "loglikelihood": MASS1})
        file.write_kwargs_to_attrs(file.attrs, static_params={"spin1z": 0.25, "f_ref": 30.0, "approximant": "X"})
        file.update({"injections/mass1": [9.0], "injections/mass2": [8.0]})
    listing = read(tmp_path / "posterior.hdf")
    assert_masses(listing, 1 + REDSHIFT)
    assert (listing.columns["spin1z"].tolist(), listing.columns["f_ref"].tolist()) == ([0.25] * 3, [30] * 3)
    assert "the table samples and not injections" in listing.describe("signals")
    assert read(tmp_path / "posterior.hdf/injections").binaries().mass1.tolist() == [9]


def test_gwtc_1(tmp_path, capsys):
    def table(scale):
        masses = {"m1_detector_frame_Msun": MASS1 * scale, "m2_detector_frame_Msun": MASS2 * scale}
        return fields(**masses, spin1=0.5, spin2=0.25, costilt1=0.6, costilt2=-1.0, costheta_jn=0.5, declination=1.0)

    path = hdf(tmp_path, {"IMRPhenomPv2_posterior": table(2), "Overall_posterior": table(1), "prior": table(3)})
    assert_masses(listing := read(path))
    binaries = listing.binaries()
    assert np.column_stack([binaries.spin1z, binaries.spin1_in_plane, binaries.spin2z]) == pytest.approx(
        np.array([[0.3, 0.4, -0.25]] * 3)
    )
    assert "not their azimuths" in capsys.readouterr().err
    assert np.array_equal(read(path).binaries().table(), binaries.table())
    assert_masses(read(path / "IMRPhenomPv2_posterior"), 2)


def test_pesummary_with_several_analyses(tmp_path):
    items = {}
    for scale, label in enumerate(("C01:Mixed", "C01:SEOBNRv4PHM"), 1):
        items[f"{label}/posterior_samples"] = fields(mass_1=MASS1 * scale, mass_2=MASS2 * scale, iota=1.0)
        items |= {f"{label}/priors/samples/mass_{body}": [5.0] for body in "12"}
        items[f"{label}/meta_data/meta_data/f_ref"] = [10.0 * scale]
    path = hdf(tmp_path, items | {"circle": h5py.SoftLink("/"), "broken": h5py.SoftLink("/absent")})
    with pytest.raises(InputError, match=r"2 tables of binaries .* as in .*file.h5/C01:Mixed/posterior_samples"):
        read(path)
    assert_masses(listing := read(path / "C01:SEOBNRv4PHM"), 2)
    assert listing.columns["f_ref"].tolist() == [20] * 3
    with pytest.raises(InputError, match="no table C01; its tables are C01:Mixed/posterior_samples"):
        read(path / "C01")


def test_injection_release(tmp_path):
    spins = {"spin1_magnitude": 0.5, "spin1_polar_angle": np.pi / 2, "spin1_azimuthal_angle": np.pi / 2}
    events = fields(mass1_source=MASS1, mass2_source=MASS2, z=REDSHIFT, **spins, lnpdraw_spin2_polar_angle=-1.0)
    assert_masses(listing := read(hdf(tmp_path, {"events": events})), 1 + REDSHIFT)
    assert listing.columns["spin1y"] == pytest.approx([0.5] * 3)


@pytest.mark.parametrize("form", ["json", "json.gz", "hdf5"])
def test_bilby(form, tmp_path):
    posterior = {"chirp_mass": MEASURES["mchirp"].tolist(), "mass_ratio": MEASURES["mass_ratio"].tolist()}
    posterior |= {"chi_1": [0.5] * 3, "chi_2": [0.0] * 3}
    if form == "hdf5":
        items = {f"posterior/{name}": column for name, column in posterior.items()}
        items |= {"posterior/H1_snr": [9 + 1j] * 3, "injection_parameters/mass_1": 3, "injection_parameters/mass_2": 2}
        path = hdf(tmp_path, items | {"meta_data/likelihood/waveform_arguments/reference_frequency": 50.0})
    else:
        posterior["H1_snr"] = [{"__complex__": True, "real": 9, "imag": 1}] * 3
        result = {
            "priors": {"chirp_mass": {"__prior__": True}, "mass_ratio": {"__prior__": True}},
            "injection_parameters": {"mass_1": 3, "mass_2": 2},
            "meta_data": {"likelihood": {"waveform_arguments": {"reference_frequency": 50.0}}},
            "posterior": {"__dataframe__": True, "content": posterior},
        }
        text = json.dumps(result, indent=2).encode()
        (path := tmp_path / f"result.{form}").write_bytes(gzip.compress(text) if form.endswith("gz") else text)
    assert_masses(listing := read(path))
    assert (listing.unused, listing.columns["f_ref"][0], listing.columns["spin1z"][0]) == (("H1_snr",), 50, 0.5)


def test_cogwheel(tmp_path):
    """At a phase of a quarter turn, cogwheel's x is LALSimulation's -y."""
    spins = {"s1x_n": 0.5, "s1y_n": 0.25, "s1z": 0.1, "s2x_n": 0, "s2y_n": 0.125, "s2z": 0}
    sampled = {"lnq": -1, "chieff": 0.1, "cumchidiff": 0.5, "phi_jl_hat": 1, "phi_ref_hat": 1, "cums1r_s1z": 0.2}
    row = read(csv(tmp_path, m1=3, m2=2, **spins, phi_ref=np.pi / 2, iota=1, l1=10, l2=20, **sampled)).binaries().row(0)
    names = ("spin1x", "spin1y", "spin2x", "spin2y", "lambda1", "lambda2")
    assert [row[name] for name in names] == pytest.approx([0.25, -0.5, 0.125, 0, 10, 20])
    assert read(csv(tmp_path, m1=3, m2=2, H1=8, L1=9)).unused == ("H1", "L1")


@pytest.mark.parametrize("form", ["hdf", "xml"])
def test_sbanks_precessing_template(form, tmp_path):
    from sbank.waveforms import IMRPhenomPv2Template

    bank = SimpleNamespace(flow=20.0, fhigh_max=None, optimize_flow=None, flow_column=None)
    template = IMRPhenomPv2Template(30, 10, 0.5, 0.25, 0.125, 0, 0, 0, 0.3, 0.4, 1.0, 0.75, 2.5, bank)
    if form == "hdf":
        stored = template.to_storage_arr()
        path = hdf(tmp_path, {name: stored[name] for name in stored.dtype.names if name != "approximant"})
    else:
        row = template.to_sngl()
        row.event_id = row.process_id = 0
        document, path = ligolw.Document(), tmp_path / "bank.xml"
        document.appendChild(ligolw.LIGO_LW()).appendChild(lsctables.SnglInspiralTable.new()).append(row)
        ligolw_utils.write_filename(document, str(path))
    as_template, as_signal = (read(path, bank=bank).binaries().row(0) for bank in (True, False))
    assert (as_template["coa_phase"], as_template["inclination"], as_template["spin1y"]) == (2.5, 1, 0.25)
    assert (as_signal["coa_phase"], as_signal["inclination"], as_signal["polarization"]) == (2.5, 1, 0.75)
    without = read(path, bank=True, ignored=["orbital_phase", "alpha5"])
    assert not without.binaries().column("coa_phase").any()


@pytest.mark.parametrize(
    ("unknown", "beside"),
    [
        ("s1x_j", "spin1x"),
        ("spin2_perp_size", "spin2x"),
        ("spin2_aligned", "spin2z"),
        ("tilt_1_deg", "spin1y"),
        ("theta_1l", "spin1x"),
        ("chi_p_2spin", "spin1x"),
        ("inclination_deg", "iota"),
        ("viewing_angle", "theta_jn"),
        ("phase_at_20Hz", "orbital_phase"),
        ("lambda_tilde", "lambda_2"),
        ("tidal_deformability_1", "lambda1"),
        ("e_10Hz", "ecc"),
        ("log10_eccentricity", "eccentricity"),
    ],
)
def test_a_lookalike_is_refused_unless_its_quantity_is_read_or_it_is_ignored(unknown, beside, tmp_path):
    columns = {"mass1": 3, "mass2": 2, "spin1z": 0.1, unknown: [0, 0.25]}
    for path in (csv(tmp_path, **columns), hdf(tmp_path, columns)):
        with pytest.raises(InputError, match=f"'{unknown}' looks like .*--ignore-columns {unknown} "):
            read(path)
        listing = read(path, ignored=[unknown.upper()])
        assert (listing.unused, listing.ignored) == ((), (unknown,))
    assert read(csv(tmp_path, **columns, **{beside: 0.25})).unused == (unknown,)


def test_what_shapes_no_waveform_is_only_named(tmp_path):
    names = "ra dec right_ascension theta phi azimuth zenith latitude eclipticlongitude lambda beta chi_eff chisq psi0"
    names += " phase_order tidal_order recalib_H1_phase_0 final_spin spin1x_spin1y_sampling_pdf spin1 sigma_e amplitude"
    names += " symmetric_mass_ratio system axis chirp_distance phase_H1 end_time redshift tau0"
    others = dict.fromkeys(names.split(), 0.5) | {"lambda_tilde": 0, "mean_per_ano": 0}
    assert read(csv(tmp_path, mass1=3, mass2=2, spin1z=0.1, **others)).unused == tuple(others)


FREQUENCY = np.arange(10.0, 20)
PSD = 1e-46 / FREQUENCY
CURVE = np.column_stack([FREQUENCY, PSD])


@pytest.mark.parametrize("pack", [bytes, bz2.compress, lzma.compress])
@pytest.mark.parametrize(
    "items",
    [
        None,
        {"frequency": FREQUENCY, "power_spectrum": PSD, "gps": [1.0, 2.0, 3.0]},
        {"freqs": FREQUENCY.astype(int), "H1/asd": np.sqrt(PSD) * 2, "L1/asd": np.sqrt(PSD)},
        {"curve": CURVE},
        {"curve": CURVE.T},
        {"curve": fields(psd=PSD, frequency=FREQUENCY)},
        {"C01/psds/H1": CURVE * [1, 2], "C01/psds/L1": CURVE, "C01/posterior_samples": fields(f_ref=PSD, q=PSD + 1)},
    ],
)
def test_noise_curves(items, pack, tmp_path):
    path = hdf(tmp_path, items) if items else csv(tmp_path, frequency=FREQUENCY, psd=PSD)
    path.write_bytes(pack(path.read_bytes()))
    frequency, psd, _ = read_noise(path, "L1", None)
    assert np.array_equal(frequency, FREQUENCY)
    assert psd / PSD == pytest.approx(1)


@pytest.mark.parametrize(("pack", "name"), [(bz2.compress, "bzip2"), (lzma.compress, "xz")])
def test_a_damaged_archive(pack, name, tmp_path):
    whole = pack(csv(tmp_path, frequency=FREQUENCY, psd=PSD).read_bytes())
    for damaged in (whole[:-20], whole[:40] + bytes(20) + whole[60:]):
        (tmp_path / "curve").write_bytes(damaged)
        with pytest.raises(InputError, match=f"damaged {name} file"):
            read_noise(tmp_path / "curve", None, None)
