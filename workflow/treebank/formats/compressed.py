"""PyCBC's compressed waveforms: in an HDF5 bank, a group for each template, named by its hash.

Creating HDF5's objects takes longer than compressing a waveform, so this uses h5py's low-level interface.
"""

import h5py
import numpy as np
from h5py import h5a, h5d, h5g, h5p, h5s, h5t

from treebank_core.arrays import Array
from treebank_core.derived.compression import Compressed

from .hdf import COMPRESSED_WAVEFORMS

_DYNAMIC_RANGE = np.float32(2**69)  # PyCBC's DYN_RANGE_FAC: its templates are this many times louder than at 1 Mpc
_MOST_IN_A_HEADER = 16_000  # numbers; HDF5 keeps a dataset of under 64 kB in its header, which is smaller and quicker
_REMEMBERED = 32  # datasets of frequencies. A template that has the same as one of them gets a link to it


class WaveformWriter:
    """Adds compressed waveforms to an open bank."""

    def __init__(self, file: h5py.File, tolerance: float) -> None:
        self._root = file.create_group(COMPRESSED_WAVEFORMS)
        self._scalar = h5s.create(h5s.SCALAR)
        self._for_group = h5p.create(h5p.GROUP_CREATE)
        self._for_short, self._for_long = h5p.create(h5p.DATASET_CREATE), h5p.create(h5p.DATASET_CREATE)
        self._for_short.set_layout(h5d.COMPACT)
        for properties in (self._for_group, self._for_short, self._for_long):
            properties.set_obj_track_times(False)
        # PyCBC compares these with a str, and h5py reads only strings of variable length as one.
        text = h5py.string_dtype()
        self._text_types = h5t.py_create(text, logical=True), h5t.py_create(text)
        self._texts = {b"interpolation": np.array("inline_linear", text), b"precision": np.array("single", text)}
        self._tolerance = tolerance
        self._frequencies: dict[bytes, h5g.GroupID] = {}

    def add(self, template_hash: int, waveform: Compressed, duration: float) -> None:
        """Write one template's group."""
        group = h5g.create(self._root.id, b"%d" % template_hash, gcpl=self._for_group)
        points = len(waveform.frequency)
        space, layout = h5s.create_simple((points,)), self._for_long if points > _MOST_IN_A_HEADER else self._for_short

        def dataset(name: bytes, values: Array) -> None:
            h5d.create(group, name, h5t.IEEE_F32LE, space, layout).write(h5s.ALL, h5s.ALL, values, h5t.NATIVE_FLOAT)

        dataset(b"amplitude", waveform.amplitude * _DYNAMIC_RANGE)
        dataset(b"phase", waveform.phase)
        if earlier := self._frequencies.get(key := waveform.frequency.tobytes()):
            group.links.create_hard(b"sample_points", earlier, b"sample_points")
        else:
            if len(self._frequencies) >= _REMEMBERED:
                self._frequencies.clear()
            dataset(b"sample_points", waveform.frequency)
            self._frequencies[key] = group
        factor = float(waveform.frequency[-1]) * max(duration, waveform.period) / points
        numbers = {b"mismatch": waveform.mismatch, b"tolerance": self._tolerance, b"compression_factor": factor}
        for name, number in numbers.items():
            h5a.create(group, name, h5t.IEEE_F64LE, self._scalar).write(np.array(number), h5t.NATIVE_DOUBLE)
        on_disk, in_memory = self._text_types
        for name, text in self._texts.items():
            h5a.create(group, name, on_disk, self._scalar).write(text, in_memory)
