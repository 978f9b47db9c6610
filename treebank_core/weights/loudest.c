// Contests among a template's rivals, which are a hundred or so; see loudest.py.
#include "../compiled/complexes.h"

enum { IN_PHASE, QUADRATURE, IN_PHASE_SLOPE, QUADRATURE_SLOPE, OUTPUTS };

// Make the vectors that give the filters' outputs in both phases, and those outputs' slopes in time.
void LOOP(contest_bases)(Size count, Size nodes, const Complex64 filters[count][nodes], const float frequency[nodes],
                         Complex64 bases[4][count][nodes]) {
    for (Size row = 0; row < count; row++) {
        const Complex64 *filter = filters[row];
        float sum = 1e-30f, middle = 0, spread = 0;
#pragma omp simd reduction(+ : sum, middle, spread)
        for (Size k = 0; k < nodes; k++) {
            float power = filter[k].real * filter[k].real + filter[k].imag * filter[k].imag;
            sum += power, middle += power * frequency[k], spread += power * frequency[k] * frequency[k];
        }
        middle /= sum;
        float scale = 1 / sqrtf(MAX(spread / sum - middle * middle, 1e-4f));
#pragma omp simd
        for (Size k = 0; k < nodes; k++) {
            float real = filter[k].real, imag = filter[k].imag, lag = (frequency[k] - middle) * scale;
            bases[IN_PHASE][row][k].real = real, bases[IN_PHASE][row][k].imag = imag;
            bases[QUADRATURE][row][k].real = -imag, bases[QUADRATURE][row][k].imag = real;
            bases[IN_PHASE_SLOPE][row][k].real = lag * real, bases[IN_PHASE_SLOPE][row][k].imag = lag * imag;
            bases[QUADRATURE_SLOPE][row][k].real = -lag * imag, bases[QUADRATURE_SLOPE][row][k].imag = lag * real;
        }
    }
}

// Add up wins, from the outputs of the signals and then of the noise. A draw of noise serves `turns` trials, each a
// right angle further in phase.
void LOOP(count_wins)(Size rows, Size count, Size signals, Size levels, const float outputs[rows][4][count],
                      const double weights[signals], Size repeats, Size turns, const float snr[levels],
                      double wins[levels][count]) {
    if (!count) return;
    Size padded = (count + LANES - 1) / LANES * LANES;
    float signal[OUTPUTS][padded], noise[OUTPUTS][padded], squares[padded];
    memset(signal, 0, sizeof signal), memset(noise, 0, sizeof noise);
    for (Size trial = 0; trial < signals * repeats; trial++) {
        for (int part = 0; part < OUTPUTS; part++) {
            memcpy(signal[part], outputs[trial % signals][part], count * sizeof(float));
            if (trial % turns == 0) memcpy(noise[part], outputs[signals + trial / turns][part], count * sizeof(float));
        }
        for (int part = 0; part < OUTPUTS && trial % turns; part += 2)
            for (Size k = 0; k < padded; k += LANES) {
                Vector real = AT(noise[part][k]);
                AT(noise[part][k]) = -AT(noise[part + 1][k]), AT(noise[part + 1][k]) = real;
            }
        for (Size level = 0; level < levels; level++) {
            float strength = snr[level];
            for (Size k = 0; k < padded; k += LANES) {
                Vector z[OUTPUTS];
                UNROLL for (int part = 0; part < OUTPUTS; part++)
                    z[part] = strength * AT(signal[part][k]) + AT(noise[part][k]);
                // The squared SNR at the best nearby time, to first order: |z|^2 + Im(conj(z) z_slope)^2 / |z|^2.
                Vector slope = z[IN_PHASE] * z[QUADRATURE_SLOPE] - z[QUADRATURE] * z[IN_PHASE_SLOPE];
                Vector at_once = z[IN_PHASE] * z[IN_PHASE] + z[QUADRATURE] * z[QUADRATURE] + 1e-12f;
                AT(squares[k]) = at_once + slope * slope / at_once;
            }
            Size winner = place_of_greatest(padded, squares);
            wins[level][MIN(winner, count - 1)] += weights[trial % signals] / repeats;
        }
    }
}
