// Filters, and the matches of pairs; see match.py.
#include "match.h"

#define TAIL 0.02  // the line fit fades out this share of the power at either end, where phases part by whole turns
enum { TIME_STEPS = 3 };

LOOP void make_filters(Size count, Size nodes, const float waves[count][2][nodes], const double weights[count][nodes],
                       const double frequency[nodes], float filters[count][5][nodes]) {
    double core[nodes], below[nodes];
    for (Size row = 0; row < count; row++) {
        const float *amplitude = waves[row][AMPLITUDE];
        double norm = 1e-60, sum = 0, middle = 0, spread = 0;
        for (Size k = 0; k < nodes; k++) {
            core[k] = weights[row][k] * amplitude[k] * amplitude[k];
            below[k] = norm + core[k] / 2;
            norm += core[k];
        }
        double per_norm = 1 / norm, per_root = sqrt(per_norm);
#pragma omp simd reduction(+ : sum, middle)
        for (Size k = 0; k < nodes; k++) {
            double edge = MIN(below[k], norm - below[k]) * per_norm * (1 / TAIL);
            core[k] = MAX(core[k], 0) * per_norm * CLIP(edge, 0, 1) + 1e-30;
            sum += core[k];
            middle += core[k] * frequency[k];
        }
        middle /= sum;
#pragma omp simd reduction(+ : spread)
        for (Size k = 0; k < nodes; k++) spread += core[k] * (frequency[k] - middle) * (frequency[k] - middle);
        double per_sum = 1 / sum, per_bandwidth = sqrt(sum / spread);
#pragma omp simd
        for (Size k = 0; k < nodes; k++) {
            filters[row][PHASE][k] = waves[row][WAVE_PHASE][k];
            filters[row][WEIGHTED][k] = weights[row][k] * amplitude[k] * per_root;
            filters[row][WEIGHT][k] = weights[row][k];
            filters[row][CORE][k] = core[k] * per_sum;
            filters[row][LAG][k] = (frequency[k] - middle) * per_bandwidth;
        }
    }
}

// Match each wave with the filter in its row, at any number of nodes.
LOOP void converged_matches(Size count, Size nodes, const float waves[count][2][nodes],
                            const float filters[count][5][nodes], double matches[count]) {
    Size padded = (nodes + LANES - 1) / LANES * LANES;
    float wave[2][padded], filter[5][padded];
    memset(wave, 0, sizeof wave), memset(filter, 0, sizeof filter);
    for (Size row = 0; row < count; row++) {
        for (int part = 0; part < 2; part++) memcpy(wave[part], waves[row][part], sizeof waves[row][part]);
        for (int part = 0; part < 5; part++) memcpy(filter[part], filters[row][part], sizeof filters[row][part]);
        Line line = fit_line(padded, wave, filter);
        matches[row] = 0;
        for (int step = 0; step < TIME_STEPS; step++) {
            Overlap found = overlap(padded, wave, filter, line);
            matches[row] = MAX(matches[row], sqrtf(found.square / found.norm));
            line.time += found.step;
        }
    }
}
