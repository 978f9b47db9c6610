"""Small banks with further parameters, and a check that every command takes one."""

import json

from treebank.cli import main

CONFIGS = {
    "tidal": {
        "region": {"mass1": [1.3, 1.31], "mass2": [1.28, 1.3], "lambda1": [0, 10_000], "lambda2": [0, 10_000]},
        "waveform": {"approximant": "IMRPhenomD_NRTidalv2", "f_low": 40},
    },
    "eccentric": {
        "region": {"mass1": [6, 6.3], "mass2": [5, 5.2], "bh_spin": [0, 0.1], "eccentricity": [0, 0.3]},
        "waveform": {"approximant": "TaylorF2Ecc", "f_low": 25, "f_high": 300, "f_ref": 15},
    },
}


def write_config(path, sections):
    lines = (f"{part}.{key} = {json.dumps(each)}" for part in sections for key, each in sections[part].items())
    path.write_text("\n".join(lines))
    return path


def use_in_every_way(run, sections, scratch, capfd):
    """Run each command on a bank that XML cannot hold. Returns XML's refusal and the report's text."""

    def command(*words, expect=0):
        assert main(list(map(str, words))) == expect
        return capfd.readouterr()

    refusal = command("export", run, scratch / "bank.xml", expect=2).err
    assert not (scratch / "bank.xml").exists()
    command("export", run, scratch / "bank.csv")
    command("export", run, scratch / "left.hdf", "--half", "left")
    command("weights", run, scratch / "weights.h5")
    command("report", run, "-n", 100)
    config = write_config(scratch / "bank.toml", sections)
    whole, from_csv, half = (
        command("validate", bank, "--config", config, "-n", 300, "--json")
        for bank in (run, scratch / "bank.csv", scratch / "left.hdf")
    )
    assert json.loads(whole.out) == json.loads(from_csv.out) and "not used" not in from_csv.err
    assert 0.95 < json.loads(half.out)["mean"] < json.loads(whole.out)["mean"]
    return refusal, (run / "report.html").read_text()
