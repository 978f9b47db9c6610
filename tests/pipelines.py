"""Running the programs that take our banks, and writing what they need."""

import os
import re
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
from igwn_ligolw import ligolw, lsctables
from igwn_ligolw import utils as ligolw_utils

from conftest import ROOT

O4_PSD = ROOT / "workflow/treebank/data/o4_psd.txt"
CONSUMERS = ROOT / "tests/consumers/.packages"
SGNL = ROOT / "tests/consumers/.sgnl"
BIN = Path(sys.executable).parent


def run(command, folder, **environment):
    """Run a shell command in a folder with this environment's programs, and return what it printed."""
    environment = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"} | environment
    result = subprocess.run(["sh", "-ec", command], cwd=folder, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr[-3000:]
    return result.stdout


def recipe(heading, language="sh"):
    """The block of code under a heading of docs/pipelines.md."""
    _, section = re.split(f"^#+ {re.escape(heading)}\n", (ROOT / "docs/pipelines.md").read_text(), flags=re.M)
    (block,) = re.findall(f"```{language}\n(.*?)```", section.split("\n##")[0], re.S)
    return block


def changed(commands, old, new):
    """Commands with some of their text replaced, which must be there."""
    assert old in commands
    return commands.replace(old, new)


def run_sgnl(commands, folder, **environment):
    """Run commands in SGNL's environment, which first gets a valid list of leap seconds so that it downloads none."""
    lists = list(SGNL.glob("lib/*/site-packages/tzdata/zoneinfo/leapseconds"))
    assert lists, "run tests/consumers/install-sgnl"
    expires = int(re.search(r"^#expires (\d+)", lists[0].read_text(), re.M)[1])
    assert expires > time.time() + 86400, "tzdata's leap seconds expire; run tests/consumers/install-sgnl"
    environment |= {"PATH": f"{SGNL / 'bin'}{os.pathsep}{os.defpath}", "OMP_NUM_THREADS": "1"}
    return run(recipe("Install SGNL") + commands, folder, **environment)


def inspiral_rows(path):
    """Read a bank with igwn-ligolw alone."""
    return lsctables.SnglInspiralTable.get_table(ligolw_utils.load_filename(str(path)))


def write_injections(path, binaries):
    """Write a full `sim_inspiral` table."""
    document = ligolw.Document()
    table = document.appendChild(ligolw.LIGO_LW()).appendChild(lsctables.SimInspiralTable.new())
    for number, binary in enumerate(binaries.rows()):
        row = {
            name: "" if kind == "lstring" else 0
            for name, kind in zip(table.columnnames, table.columntypes, strict=True)
        }
        row.update(f_lower=binary.pop("f_ref", 0), **binary, distance=100, simulation_id=number)
        table.append(table.RowType(**row))
    ligolw_utils.write_filename(document, str(path))


class Found(NamedTuple):
    """The SNR of a search's loudest trigger, and the SNR that a perfect template would have given."""

    snr: float
    optimal_snr: float


def pycbc_inspiral(bank, injection, folder, *, f_low, f_high, options="", duration=32, sample_rate=8192):
    """Search for one signal with `pycbc_inspiral`, in data that have no noise, weighted by the O4 curve.

    `injection` holds arguments of PyCBC's `get_fd_waveform`, with `approximant`, and may hold a `polarization`.
    The signal and its optimal SNR run from `f_low` to `f_high`. Templates start as the bank says. An XML bank names no
    model, so give `--approximant` in `options`.

    The data are one segment that repeats every `duration` seconds, so nothing is tapered or lost at an edge, and only
    the difference of two chirps needs to fit. Two errors remain. A peak between two samples loses up to
    (pi bandwidth / sample_rate)^2 / 2, where the bandwidth is the standard deviation of the frequency. And each end of
    a template's band is rounded to 1 / duration.
    """
    from pycbc.filter import sigma
    from pycbc.psd import from_txt
    from pycbc.waveform import get_fd_waveform

    folder, start, pad, channel = Path(folder), 1_000_000_000, 4, "L1:STRAIN"
    bins, delta_f = duration * sample_rate // 2 + 1, 1 / duration
    curve = np.loadtxt(O4_PSD)
    np.savetxt(folder / "psd.txt", np.vstack([curve, [curve[-1, 0] + sample_rate, curve[-1, 1]]]))  # past Nyquist
    psd = from_txt(str(folder / "psd.txt"), bins, delta_f, f_low, is_asd_file=False)

    parameters = {"f_lower": f_low, "f_final": f_high, "distance": 1000} | injection
    angle = 2 * parameters.pop("polarization", 0)
    plus, cross = get_fd_waveform(delta_f=delta_f, **parameters)
    signal = plus * float(np.cos(angle)) + cross * float(np.sin(angle))
    signal.resize(bins)
    signal[int(f_high * duration) + 1 :] = 0  # some models overrun f_final
    optimal = float(sigma(signal, psd, low_frequency_cutoff=f_low))

    strain = np.fft.fftshift(np.fft.irfft(signal.numpy())) * sample_rate  # the merger is in the middle
    with h5py.File(folder / "strain.hdf", "w") as file:
        file[f"{channel}/0"] = np.pad(strain, pad * sample_rate, mode="wrap")
        file[f"{channel}/segments/start"], file[f"{channel}/segments/end"] = [start - pad], [start + duration + pad]
    run(
        f"pycbc_inspiral --bank-file {bank} --enable-bank-start-frequency --low-frequency-cutoff {f_low} "
        f"--hdf-store strain.hdf --channel-name {channel} --gps-start-time {start} --gps-end-time {start + duration} "
        f"--pad-data {pad} --sample-rate {sample_rate} --strain-high-pass {f_low / 4} --psd-file psd.txt "
        f"--segment-length {duration} --segment-start-pad 0 --segment-end-pad 0 --snr-threshold {optimal / 5} "
        f"--cluster-window 1 --output triggers.hdf {options}",
        folder,
        OMP_NUM_THREADS="1",
    )
    with h5py.File(folder / "triggers.hdf") as file:
        assert "snr" in file["L1"], "no template reached a fifth of the optimal SNR"
        return Found(float(file["L1/snr"][...].max()), optimal)
