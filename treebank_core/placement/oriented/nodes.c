// Samples made into waves; see nodes.py.
#include "nodes.h"

LOOP void oriented_waves(Size count, Size nodes, Size length, const Complex samples[count][nodes], const Size lower[32],
                         const Size upper[32], const double scale[32], float waves[count][2][length]) {
    for (Size row = 0; row < count; row++) {
        const Complex *sample = samples[row];
        float *real = waves[row][REAL], *imag = waves[row][IMAG];
        double power = 1e-300, paired = 1e-300;
#pragma omp simd reduction(+ : power)
        for (Size k = 0; k < nodes; k++) power += sample[k].real * sample[k].real + sample[k].imag * sample[k].imag;
        double per_power = 1 / power, unit = sqrt(per_power);
#pragma omp simd
        for (Size k = 0; k < nodes; k++) real[k] = sample[k].real * unit, imag[k] = sample[k].imag * unit;
        double along[PAIRS + NEAR_PAIRS], across[PAIRS + NEAR_PAIRS];
        for (int pair = 0; pair < PAIRS + NEAR_PAIRS; pair++) {
            Complex a = sample[upper[pair]], b = sample[lower[pair]];
            along[pair] = (a.real * b.real + a.imag * b.imag) * per_power * scale[pair];
            across[pair] = (a.imag * b.real - a.real * b.imag) * per_power * scale[pair];
        }
        for (int pair = 0; pair < PAIRS; pair++) paired += along[pair] * along[pair] + across[pair] * across[pair];
        unit = 1 / sqrt(paired);
        for (int pair = 0; pair < PAIRS + NEAR_PAIRS; pair++)
            real[nodes + pair] = along[pair] * unit, imag[nodes + pair] = across[pair] * unit;
    }
}
