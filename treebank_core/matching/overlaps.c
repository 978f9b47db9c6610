// The peaks of the FFTs of pairs on a comb; see overlaps.py. Times number 16, 32, 64 or so on.
#include "../compiled/complexes.h"

#define BETWEEN_TIMES 1.12f  // a peak is under this many times its highest sample
enum { MOST_PEAKS = 4 };     // of one pair, that are climbed
enum { NEWTON_STEPS = 3 };

// A signal times a template's conjugate at eight teeth from `k` on, which is zero past the last.
INLINE Complexes product(Size teeth, const Complex64 signal[teeth], const Complex64 template[teeth], Size k) {
    if (k + LANES <= teeth) return times_conjugate(load_complexes(signal + k), load_complexes(template + k));
    Complex64 ends[2][LANES] = {{{0, 0}}};
    for (Size at = k; at < teeth; at++) ends[0][at - k] = signal[at], ends[1][at - k] = template[at];
    return times_conjugate(load_complexes(ends[0]), load_complexes(ends[1]));
}

// The top of the squared overlap by Newton's method, from the time `at + shift`, in the FFT's samples.
static float climb(Size teeth, const Complex64 signal[teeth], const Complex64 template[teeth], Size times, Size at,
                   float shift) {
    float unit = (float)(2 * M_PI) / times, reached = 0;
    int32_t mask = times - 1, stride = LANES * at & mask;
    for (int attempt = 0; attempt < NEWTON_STEPS; attempt++) {
        Vector parts[LANES] = {{0}};  // real and imaginary, times the rate to the powers 0, 1 and 2
        Integers tooth = EACH_LANE, whole = EACH_LANE * (int32_t)at & mask;
        for (Size k = 0; k < teeth; k += LANES, tooth += (int32_t)LANES, whole = (whole + stride) & mask) {
            Vector rate = __builtin_convertvector(tooth, Vector) * unit;
            Vector angle = __builtin_convertvector(whole, Vector) * unit + rate * shift;
            Complexes z = turned_back(product(teeth, signal, template, k), angle);
            parts[0] += z.real, parts[1] += z.imag;
            parts[2] += z.real * rate, parts[3] += z.imag * rate, rate *= rate;
            parts[4] += z.real * rate, parts[5] += z.imag * rate;
        }
        Vector s = sums(parts);  // and then the same expansion in time as in `overlap` of match.h
        float square = s[0] * s[0] + s[1] * s[1], slope = s[0] * s[3] - s[1] * s[2];
        float curvature = s[0] * s[4] + s[1] * s[5] - s[2] * s[2] - s[3] * s[3];
        reached = MAX(square, reached);
        if (curvature <= 0) break;
        float step = CLIP(slope / curvature, -0.5f, 0.5f);
        if (fabsf(step) < 0.1f) return MAX(square + slope * step, reached);
        shift += step;
    }
    return reached;
}

// The greatest squared overlap between the FFT's samples, given their squares and the place of the highest.
static float highest(Size teeth, const Complex64 signal[teeth], const Complex64 template[teeth], Size times,
                     const float squares[times], Size top) {
    float best = squares[top], least = best / (BETWEEN_TIMES * BETWEEN_TIMES);
    for (Size offset = 0, peaks = 0; offset < times && peaks < MOST_PEAKS; offset++) {
        Size at = (top + offset) & (times - 1);
        if (at % LANES == 0 && !count_lanes(AT(squares[at]) >= least)) {
            offset += LANES - 1;
            continue;
        }
        float before = squares[(at - 1) & (times - 1)], here = squares[at], after = squares[(at + 1) & (times - 1)];
        if (!(here >= least && here >= MAX(before, after))) continue;
        before = sqrtf(before), here = sqrtf(here), after = sqrtf(after);
        float guess = (after - before) / (2 * (2 * here - before - after) + 1e-30f);
        float reached = climb(teeth, signal, template, times, at, guess);
        best = MAX(reached, best), peaks++;
    }
    return best;
}

// The mean square over the quarter of all times, in whole eighths, that is opposite the top.
INLINE float far_square(Size times, const float squares[times], Size top) {
    Size eighth = times / 8, opposite = (top + times / 2 + eighth / 2) / eighth, first = (opposite - 1) * eighth;
    Vector sum = {0};
    if (eighth < LANES)
        for (Size k = first; k < first + 2 * eighth; k++) sum[0] += squares[k & (times - 1)];
    else
        for (Size k = first; k < first + 2 * eighth; k += LANES) sum += AT(squares[k & (times - 1)]);
    return total(sum)[0] / (2 * eighth);
}

// Find the match and the error of each pair from its FFT, and raise what its signal surely reaches.
// `squares` is scratch.
void LOOP(peaks_on_comb)(Size signal_count, Size template_count, Size teeth, Size pairs, Size times,
                         const Complex64 signals[signal_count][teeth], const Complex64 templates[template_count][teeth],
                         const Size signal[pairs], const Size template[pairs], const Complex64 series[pairs][times],
                         const double norm[pairs], double errors_below, double errors_above,
                         double at_least[signal_count], double match[pairs], double error[pairs],
                         float squares[times]) {
    for (Size pair = 0; pair < pairs; pair++) {
        for (Size k = 0; k < times; k += LANES) AT(squares[k]) = squared_size(load_complexes(series[pair] + k));
        Size top = place_of_greatest(times, squares), own = signal[pair];
        double noise = sqrt(far_square(times, squares, top)) / norm[pair], found = sqrt(squares[top]) / norm[pair];
        if (BETWEEN_TIMES * found + errors_above * noise >= at_least[own]) {
            found = sqrt(highest(teeth, signals[own], templates[template[pair]], times, squares, top)) / norm[pair];
            found = MIN(1, found);
        }
        match[pair] = found, error[pair] = noise * sqrt(MAX(1 - found * found, 0));
        at_least[own] = MAX(found - errors_below * error[pair], at_least[own]);
    }
}
