"""SGNL's SNR optimizer, started from our seed on simulated noise. Run by `make test-sgnl`."""

import sys

import numpy as np
import pytest

import strain
import treebank
from conftest import ROOT
from pipelines import CONSUMERS, inspiral_rows, run, run_sgnl
from treebank.cli import main

pytestmark = pytest.mark.sgnl

CONFIG = {
    "region": {"mass1": [18, 60], "mass2": [15, 40], "bh_spin": [-0.5, 0.5]},
    "waveform": {"f_low": 20, "f_high": 512},
    "bank": {"minimal_match": 0.9},
}
SIGNAL = {"mass1": 33.0, "mass2": 19.0, "spin1z": 0.2, "spin2z": 0.2}
RATE, SECONDS = 2048, 160


def test_the_optimizer_climbs_from_the_seed_to_the_signal(tmp_path):
    run(f"{ROOT}/tests/consumers/install {sys.executable}", tmp_path)  # for sgn-manifold
    bank = treebank.build(CONFIG, tmp_path / "run", quiet=True, validate=False)
    assert main(["export", str(tmp_path / "run"), str(tmp_path / "seed.h5"), "--for", "manifold"]) == 0
    strain.write_psd(tmp_path)
    rng = np.random.default_rng(1)
    data = strain.simulate(tmp_path, [SIGNAL], snr=200, band=(20, 512), seconds=SECONDS, rate=RATE, rng=rng, margin=100)
    row = int(bank.fitting_factors(**SIGNAL).row)
    event = [f"--event-{name} {getattr(bank, name)[row]}" for name in SIGNAL]
    event += [f"--event-peak-time {ifo}={time[0]}" for ifo, time in data.time.items()]

    def optimized(options):
        run_sgnl(
            f"python {CONSUMERS}/bin/sgn-manifold-cbc-bank-snr-optimizer --seed-bank seed.h5 --data-source frames "
            "--frame-cache frames.cache --channel-name H1=SIM --channel-name L1=SIM --reference-psd psd.xml.gz "
            f"--gps-start-time $START --gps-end-time $END --input-sample-rate {RATE} --whiten-sample-rate {RATE} "
            f"--flow 20 --max-duration 8 --nearest-templates 40 {' '.join(event)} --event-time {data.time['H1'][0]} "
            f"--event-template-id {bank.template_id[row]} {options}",
            tmp_path,
            PYTHONPATH=str(CONSUMERS),
            **data.span,
        )
        triggers = inspiral_rows(tmp_path / "snr_optimizer_coinc.xml")
        return np.linalg.norm([each.snr for each in triggers]) / np.linalg.norm(list(data.snr.values()))

    center, best = optimized("--original-template-only"), optimized("")
    print(f"of the optimal SNR: {center:.4f} at the center of the trigger's cell, and {best:.4f} after")
    # Its estimate of the noise, and the noise itself, each move an SNR of 270 by up to 1%.
    assert best == pytest.approx(1, abs=0.02) and best > center + 0.02
