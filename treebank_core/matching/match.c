// Templates prepared as filters; see match.py.
#include "match.h"

#define TAIL 0.02  // the line fit fades out this share of the power at either end, where phases part by whole turns

// Fill in the rows that `make_filters` describes. The line fit weighs a node by its power, weight x amplitude^2, faded
// in the tails. LAG has mean 0 and variance 1 under those weights, so the line's two terms are plain weighted sums.
void LOOP(fill_filters)(Size count, Size nodes, const float waves[count][2][nodes], const double weights[count][nodes],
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
