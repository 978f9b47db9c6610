"""Draw relaxation.png, with treebank's own steps on the flat plane of the tests."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure

from treebank_core.placement.anneal import anneal, close, scatter
from treebank_core.placement.relax import Goal, survey
from treebank_core.placement.remembered import Remembered
from treebank_core.placement.schedule import SMOOTH
from treebank_core.placement.workspace import EVEN_SHARES

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from flat import flat_workspace, mismatches

BLUE, RED = "#1b6ca8", "#c0392b"
SHOWN = 0.45  # of the square's side

workspace, goal = flat_workspace(), Goal(0.001, 0.0, np.full(len(EVEN_SHARES), 0.0025))
start = scatter(workspace, workspace.no_templates(), SMOOTH.scatter_spacing * goal.mismatch, SMOOTH.scatter_leaves)
found = survey(workspace, start, goal, 100 * len(start), EVEN_SHARES, Remembered())
end = close(anneal(workspace, start, goal, SMOOTH, np.inf), goal, SMOOTH).bank

figure = Figure(figsize=(11, 4.1), layout="constrained")
panels = figure.subplots(1, 3)
for axes, bank, title in zip(panels, (start, start, end), ("At random", None, "Relaxed"), strict=True):
    points, width = (bank.points + 0.1) % 1 - 0.1, 2 * np.sqrt(goal.mismatch)
    disks = EllipseCollection(width, width, 0, units="xy", offsets=points, offset_transform=axes.transData)
    disks.set(facecolor=BLUE, alpha=0.2 if title else 0.08)
    axes.add_collection(disks)
    axes.scatter(*points.T, s=8, c=BLUE)
    missed = np.mean(mismatches(bank.points) > goal.mismatch)
    axes.set(xlim=(0, SHOWN), ylim=(0, SHOWN), xticks=[], yticks=[], aspect="equal")
    axes.set_title(f"{title}: {len(bank)} templates miss {missed:.1%}" if title else "Missed signals, and their pulls")
panels[1].scatter(*found.missed_points.T, s=2, c=RED, linewidths=0)
pulls = found.pulls[:, 0] / np.maximum(found.weight, 1e-9)[:, None]
panels[1].quiver(*start.points.T, *pulls.T, angles="xy", scale_units="xy", scale=1, width=0.004)
for axes in panels:
    axes.title.set_fontsize(10)
figure.savefig(Path(__file__).with_name("relaxation.png"), dpi=100)
