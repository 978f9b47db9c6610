"""The family of any waveforms: with precession, higher modes, eccentric harmonics or a second image, for example."""
