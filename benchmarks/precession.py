"""Banks with precession: `python benchmarks/precession.py growth | snr`.

growth  time and memory for long signals, in a large bank and in about a tenth of it
snr     what `pycbc_inspiral` recovers of a strongly precessing signal, with a precessing bank and with an aligned one
"""

import sys
import tempfile

from builds import ROOT, build, cases, publish, size, table, warm_up

from treebank.formats.hdf import read_templates
from treebank.run.store import RunFolder
from treebank_core.matching.fitting import fitting_factors
from treebank_core.space.binaries import Binaries

sys.path.append(str(ROOT / "tests"))
from pipelines import pycbc_inspiral

TENTH = size(("region.chirp_mass=[2.32,2.39]",), ())
ALIGNED = ("region.spin1_in_plane=[0,0]", "region.inclination=[0,0]", "waveform.approximant=IMRPhenomD")
# The middle of the region in mass, with its largest tilt, seen edge on.
SIGNAL = {"mass1": 50.0, "mass2": 12.0, "spin1x": 0.7, "inclination": 1.5708, "coa_phase": 0.8, "f_ref": 15.0}


def setting(overrides: tuple[str, ...]) -> list[str]:
    return [word for each in overrides for word in ("--set", each)]


def growth() -> None:
    warm_up()
    rows = []
    for label, name, overrides in (("a slice of it", "-tenth", TENTH), ("`precessing-nsbh`", "", ())):
        built = build("precessing-nsbh", *setting(overrides), name=f"precessing-nsbh{name}")
        count, seconds, memory = built.templates, built.timing.cpu_seconds, built.timing.peak_memory_mb
        kept = "kept" if built.summary["coverage"]["promise_kept"] else "not kept"
        each = f"{1e3 * seconds / count:.0f}", f"{memory:.0f}"
        rows.append([label, f"{count:,}", kept, f"{seconds:,.0f}", *each])
    header = ["region", "templates", "promise", "CPU s", "ms a template", "peak MB"]
    publish("precession-growth", table(header, rows))


def snr() -> None:
    model, rows = RunFolder(build("precessing").folder).problem.model, []
    for label, name, overrides in cases([("`precessing`", "", ()), ("the same, aligned", "-aligned", ALIGNED)]):
        built = build("precessing", *setting(overrides), name=f"precessing{name}")
        run, injection = RunFolder(built.folder), SIGNAL | {"approximant": model.approximant}
        predicted = fitting_factors(model, read_templates(run.bank, run.problem.model), Binaries.of(**SIGNAL))
        with tempfile.TemporaryDirectory() as folder:
            found = pycbc_inspiral(
                run.bank, injection, folder, f_low=model.f_low, f_high=model.f_high, duration=16, sample_rate=4096
            )
        figures = f"{found.snr:.2f}", f"{found.optimal_snr:.2f}", f"{predicted.fitting_factor[0]:.3f}"
        rows.append([label, f"{built.templates:,}", *figures])
    header = ["bank", "templates", "SNR found", "optimal SNR", "fitting factor"]
    publish("precession-snr", table(header, rows))


if __name__ == "__main__":
    for part in sys.argv[1:] or ("snr", "growth"):
        {"growth": growth, "snr": snr}[part]()
