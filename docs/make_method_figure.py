"""Draw method.png from a finished run of configs/nsbh.toml: `python docs/make_method_figure.py RUN`."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.collections import PatchCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from treebank.formats.hdf import read_templates
from treebank.run.store import RunFolder
from treebank_core.placement.tiling import zone_edges
from treebank_core.space.coordinates import CHI_EFF, binaries_to_coordinates

COLORS = np.array(["#1b6ca8", "#e08a2e"])

run = RunFolder(Path(sys.argv[1]))
problem, plan = run.problem, run.result("plan")
bank = read_templates(run.bank, problem.model)
templates, edges = bank.binaries, zone_edges(problem.zones, plan.effective_chirp, 0)
place = edges.position(edges.chart.points(templates))
figure = Figure(figsize=(11, 3.5), layout="constrained")
tree, tiles, near = figure.subplots(1, 3)

cells = run.result("gather").leaves
shown = cells.select((cells.bounds[:, 0, CHI_EFF] <= 0.1) & (cells.bounds[:, 1, CHI_EFF] > 0.1))
boxes = [Rectangle(10 ** low[:2], *(10 ** high[:2] - 10 ** low[:2])) for low, high in shown.bounds]
tree.add_collection(PatchCollection(boxes, facecolor="#dbe9f4", edgecolor=COLORS[0], linewidth=0.5))
tree.autoscale()
tree.set(title="The tree's cells, at chi_eff 0.1", xlabel="mass1", ylabel="mass2")

color = COLORS[np.searchsorted(plan.tiles.ends[:, 1], place) % 2]
tiles.scatter(templates.chirp_mass, binaries_to_coordinates(templates)[:, CHI_EFF], s=1, c=color, linewidths=0)
tiles.set(title="Templates of the even and the odd tiles", xlabel="chirp mass", ylabel="chi_eff")

rows = np.argsort(np.abs(place - plan.tiles.ends[len(plan.tiles) // 2, 0]))[:1500]
grid = problem.model.grid()
amplitude, phase = problem.model.waves(templates[rows], grid).transpose(1, 0, 2)
power = (grid.positive_weights(bank.f_lower[rows]) * amplitude**2).mean(axis=0)
root = np.sqrt(power / power.sum())
line = np.linalg.qr(np.column_stack([root, root * grid.frequency]))[0]
whitened = (phase - np.median(phase, axis=0)) * root
whitened -= whitened @ line @ line.T
radii = whitened @ np.linalg.svd(whitened, full_matrices=False)[2][:2].T / np.sqrt(2 * 0.03)
radii -= radii[np.argsort(radii[:, 0])[len(rows) // 2]] * [1, 0] + np.median(radii[:, 1]) * np.array([0, 1])
near.scatter(*radii.T, s=14, c=color[rows], linewidths=0)
near.set(title="Around a seam, by the waveforms' phase", xlabel="template radii", ylabel="template radii")
near.set(xlim=(-16, 16), ylim=(-12, 12), aspect="equal")
for axes in figure.axes:
    axes.title.set_fontsize(10)
figure.savefig(Path(__file__).with_name("method.png"), dpi=100)
