"""Optimized placement: heuristics that cover a region with few templates. `measuring` judges what they achieve.

In the order in which a build uses them:

- `bank_size` estimates how many templates are needed, and where;
- `tiling` cuts the region into `tiles`, whose `edges` are values of the `effective_chirp` mass;
- `cover` places a tile's templates: it starts from a `lattice` or at random, has them `relax` step by step as `anneal`
  and the `schedule` say, fills deep `holes`, makes them `tidy`, and offers more to `favor` the likely sources;
- `repair` has the tile measured, and adds templates where real matches show the need.

Those steps work in a `workspace`: `training` signals, and a `family` of waveforms, either `smooth` or `general`.
For a promise on the recovered SNR, it adds each signal's `losses` to its mismatches.
"""
