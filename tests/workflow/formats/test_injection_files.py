"""Lists of binaries, as people and other programs save them."""

import bz2
import gzip
import json
import lzma

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipelines import write_injections
from treebank.errors import InputError
from treebank.formats.binary_lists import read_binaries
from treebank_core.space.binaries import Binaries

ROWS = np.array([[30.5, 20.25, 0.125, -0.25], [45.0, 12.125, -0.375, 0.0]])
HEAD = "mass1,mass2,spin1z,spin2z\n"
BODY = "30.5,20.25,0.125,-0.25\n45,12.125,-0.375,0\n"


def read(path, content=None, most_rows=100):
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_binaries(path, ("sim_inspiral", "sngl_inspiral"), most_rows, bank=False).binaries().trimmed().table()


@pytest.mark.parametrize(
    "content",
    [
        HEAD + BODY,
        BODY,
        "# mass1 mass2 spin1z spin2z\n" + BODY,
        "Injections for run 4\n\nMass 1 (Msun),Mass 2 (Msun),Spin 1z,SPIN_2Z\n" + BODY + ",,,\n",
        (HEAD + BODY).replace(",", ";").replace(".", ",").replace("-", "\u2212").encode("utf-16"),
        'name,chi_2,chi_1,m2,m1,d\n"a, b",-0.25,0.125,20.25,30.5,"1,200"\nc,0,-0.375,12.125,45,\n',
        HEAD + "-,-,-,\n" + BODY,
        HEAD + "Msun,Msun,c J/GM^2,c J/GM^2\n" + BODY,
        HEAD + "Msun,Msun,,\n" + BODY,
        HEAD + "solar masses,M_\u2609,1,dimensionless\n" + BODY,
        (HEAD + "[M_sun],[M_sun],[-],[-]\n-----,-----,--,--\n" + BODY).replace(",", " "),
        "m1 snr m2 s1z s2z h l\n30.5 (9.5+0.5j) 20.25 0.125 -0.25 (1e-3-2j) (-3j)\n"
        "45 (nan+nanj) 12.125 -0.375 0 1j [1, 2]\n",
        "m1 m2 s1z s2z snr\n" + "\n".join("".join(f" ({x:.8e}+{0:.8e}j)" for x in row) + " (9+1j)" for row in ROWS),
        "m1 (Msun) m2 [Msun] s1z [1] s2z (1)\n" + BODY.replace(",", " "),
        json.dumps(dict(zip(HEAD.strip().split(","), ROWS.T.tolist(), strict=True))),
        json.dumps([dict(zip(HEAD.strip().split(","), row, strict=True)) for row in ROWS.tolist()]),
        bz2.compress((HEAD + BODY).encode()),
        lzma.compress((HEAD + BODY).encode()),
        HEAD + "20.25,30.5,-0.25,0.125\n45,12.125,-0.375,0",
    ],
)
def test_text(content, tmp_path):
    assert np.array_equal(read(tmp_path / "list", content), ROWS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEAD + BODY + "30,-2,0,0.5\n", r"line 4 \(mass1 30, mass2 -2, spin1z 0, spin2z 0.5\): give masses"),
        (HEAD + "6e31,4e31,0,0\n" * 3, "line 2 .* and 2 more: give masses in solar masses"),
        (HEAD + "30,nan,0,0\n", "mass2 nan"),
        (HEAD + "30,20,0,1.5\n", "spin2z 1.5.*within -1 to 1"),
        (HEAD + "30000,1,0,0\n", "mass ratio"),
        (HEAD + "n/a,?,x,\n" + BODY, "line 2.*mass1 is 'n/a'"),
        (HEAD + BODY + "30,20,0\n", "line 4.*3 of 4 columns"),
        (HEAD + "30,5,20,0,0\n", "line 2.*5 of 4 columns"),
        (HEAD, "no rows"),
        (HEAD + BODY * 51, "over 100 rows"),
        ("id,m1,m2\na,30,20\nb,40,20\nTotal,70,40\n", "line 4.*sums up"),
        ("tau0,tau3,spin1z,spin2z\n" + BODY, "no mass1 or mass2"),
        ("eta,q\n0.2,2\n", "no mass1 or mass2"),
        ("mchirp,eta\n30,0.3\n", r"line 2 \(mchirp 30, eta 0.3\): no two masses"),
        ("mass1,mtotal\n30,20\n", "no two masses"),
        ("mchirp,q\n30,0\n", "give q as a number above 0"),
        ("srcmass1,srcmass2,redshift\n30,20,-1\n", "give redshift as a number from 0 up"),
        ("srcmchirp,q,distance\n30,2,400\n", "'srcmchirp' in the source's frame, but no redshift"),
        ('{"mass1": [30, ', "JSON that cannot be read"),
        ('{"mass1": [30, "x"], "mass2": 20}', "mass1 holds something other than real numbers"),
        ('{"mass1": [30, null], "mass2": 20}', "row 2.*mass1 nan"),
        (b"ARROW1\0\0", "a Feather table"),
        ("mass1_source,mass2_source,s1z,s2z\n" + BODY, "detector's frame"),
        ("mass1 (source),mass2 (source)\n30,20\n", "detector's frame"),
        ("mass1,mass2,eff_spin\n30,20,0.9\n", "no spin1z or spin2z"),
        ("m1 m2 s1z s2z s1x\n30 20 0 0 nan\n", "s(pin)?1x.*nan"),
        ("mass1,mass2,a_1,a_2\n" + BODY, "no spin1z or spin2z"),
        ("mass1,m1,mass2\n1,2,3\n", "both 'mass1' and 'm1'"),
        ("30 20 0.1\n", "no line that names its columns"),
        ("<LIGO_LW></LIGO_LW>", "no sim_inspiral or sngl_inspiral table"),
    ],
)
def test_message_names_the_cause(content, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path / "list", content)


def test_xml(tmp_path):
    write_injections(tmp_path / "list.xml.gz", Binaries.from_table(ROWS))
    assert np.array_equal(read(tmp_path / "list.xml.gz"), ROWS)
    edited = "\n" + gzip.decompress((tmp_path / "list.xml.gz").read_bytes()).decode()
    assert np.array_equal(read(tmp_path / "edited.xml", edited.encode("utf-16")), ROWS)
    with pytest.raises(InputError, match="over 1 rows"):
        read(tmp_path / "list.xml.gz", most_rows=1)


def test_old_xml_with_few_columns(tmp_path):
    content = """<LIGO_LW><Table Name="sngl_inspiralgroup:sngl_inspiral:table">
    <Column Name="sngl_inspiral:event_id" Type="ilwd:char"/><Column Name="sngl_inspiral:own" Type="real_4"/>
    <Column Name="sngl_inspiral:mass1" Type="real_4"/><Column Name="sngl_inspiral:mass2" Type="real_4"/>
    <Stream Name="sngl_inspiralgroup:sngl_inspiral:table" Type="Local" Delimiter=",">
    "sngl_inspiral:event_id:0",7,1.5,1.25</Stream></Table></LIGO_LW>"""
    assert read(tmp_path / "old.xml", content).tolist() == [[1.5, 1.25, 0, 0]]


def test_pycbc_injection_set(tmp_path):
    from pycbc.inject import InjectionSet
    from pycbc.io import FieldArray

    samples = FieldArray.from_kwargs(mass1=ROWS[:, 0], mass2=ROWS[:, 1], spin1z=ROWS[:, 2], tc=[1.0, 2.0])
    InjectionSet.write(str(tmp_path / "set.hdf"), samples, static_args={"spin2z": 0.5, "approximant": "IMRPhenomD"})
    assert np.array_equal(read(tmp_path / "set.hdf"), np.column_stack([ROWS[:, :3], [0.5, 0.5]]))


def test_hdf_with_uneven_columns(tmp_path):
    with h5py.File(tmp_path / "list.h5", "w") as file:
        file["mass1"], file["mass2"] = [3.0, 4.0], [1.0, 2.0, 3.0]
    with pytest.raises(InputError, match=r"mass1 \(2,\), mass2 \(3,\)"):
        read(tmp_path / "list.h5")


@given(
    rows=st.lists(st.tuples(*[st.floats(1, 500)] * 2, *[st.floats(-1, 1)] * 2), min_size=1, max_size=8),
    order=st.permutations(range(4)),
    dialect=st.sampled_from([(".", ","), (".", " "), (".", "\t"), (",", ";"), (",", "\t"), (",", " ")]),
)
def test_any_dialect_reads_back(tmp_path_factory, rows, order, dialect):
    mark, gap = dialect
    lines = [HEAD.strip().split(","), *([repr(value).replace(".", mark) for value in row] for row in rows)]
    content = "\n".join(gap.join(line[at] for at in order) for line in lines)
    expected = [(a, b, c, d) if a >= b else (b, a, d, c) for a, b, c, d in rows]
    assert np.array_equal(read(tmp_path_factory.getbasetemp() / "list", content), expected)
