// One signal's wave against one template's filter; see match.py. The nodes number a multiple of eight.
#pragma once

#include "../compiled/loops.h"

enum { AMPLITUDE, WAVE_PHASE };               // the rows of a wave
enum { PHASE, WEIGHTED, WEIGHT, CORE, LAG };  // the rows of a filter
#define LARGEST_TIME_STEP 0.3f  // in units of 1 / (2 pi x bandwidth); Newton's method holds to about here

typedef struct { Vector phase, time; } Line;  // each the same in every lane
typedef struct { float square, promised, norm, step; } Overlap;

// The phase and the time that best explain a pair's difference in phase.
INLINE Line fit_line(Size nodes, const float wave[2][nodes], const float filter[5][nodes]) {
    Vector phase = {0}, time = {0};
    UNROLL for (Size k = 0; k < nodes; k += LANES) {
        Vector weighted = (AT(wave[WAVE_PHASE][k]) - AT(filter[PHASE][k])) * AT(filter[CORE][k]);
        phase += weighted;
        time += weighted * AT(filter[LAG][k]);
    }
    return (Line){total(phase), total(time)};
}

// The cosine and sine of what a line leaves of a pair's difference in phase, at eight nodes from `k` on.
INLINE void residual(Size nodes, const float wave[2][nodes], const float filter[5][nodes], Line line, Size k,
                     Vector *cosine, Vector *sine) {
    cos_sin(AT(wave[WAVE_PHASE][k]) - AT(filter[PHASE][k]) - line.phase - line.time * AT(filter[LAG][k]), cosine, sine);
}

// The squared overlap at a line's time, the one that a Newton step promises, the signal's squared norm, and that step.
INLINE Overlap overlap(Size nodes, const float wave[2][nodes], const float filter[5][nodes], Line line) {
    Vector parts[LANES] = {{0}};  // real and imaginary, times the lag to the powers 0, 1 and 2; and the norm
    for (Size k = 0; k < nodes; k += LANES) {
        Vector amplitude = AT(wave[AMPLITUDE][k]), lag = AT(filter[LAG][k]), real, imag;
        residual(nodes, wave, filter, line, k, &real, &imag);
        Vector product = amplitude * AT(filter[WEIGHTED][k]);
        parts[0] += real * product, parts[1] += imag * product, product *= lag;
        parts[2] += real * product, parts[3] += imag * product, product *= lag;
        parts[4] += real * product, parts[5] += imag * product;
        parts[6] += AT(filter[WEIGHT][k]) * amplitude * amplitude;
    }
    Vector s = sums(parts);
    // With z_n = sum(product x lag^n), the squared overlap a time t later is square + 2 slope t - curvature t^2, where
    // square = |z_0|^2, slope = Im(conj(z_0) z_1) and curvature = Re(conj(z_0) z_2) - |z_1|^2.
    float square = s[0] * s[0] + s[1] * s[1], slope = s[0] * s[3] - s[1] * s[2];
    float curvature = s[0] * s[4] + s[1] * s[5] - s[2] * s[2] - s[3] * s[3];
    curvature = MAX(curvature, square / 2 + 1e-30f);
    float step = CLIP(slope / curvature, -LARGEST_TIME_STEP, LARGEST_TIME_STEP);
    return (Overlap){square, square + step * (2 * slope - step * curvature), MAX(s[6], 1e-30f), step};
}
