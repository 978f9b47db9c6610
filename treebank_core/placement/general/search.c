// Match signals with the templates most like them; see search.py.
#include "../../compiled/complexes.h"

// The layout of waves and filters; see nodes.py. The nodes number a multiple of eight.
enum { PAIRS = 24, NEAR_PAIRS = 8 };
#define NEAR 0.25f
enum { REAL, IMAG, WEIGHT, LEVER };

#define UNLIKENESS 9.0  // 1 - likeness^2 of a signal's best template is seldom more than this many times its mismatch
#define ROUNDING 1e-3f  // by which a likeness may pass 1
#define LARGEST_STEP 0.3f  // of Newton's method, in units of 1 / (2 pi x bandwidth)
#define SMALL_STEP 0.08f
enum { TIME_STEPS = 4 };
enum { GROUPS = 8 };  // of vectors of keys; each knows its least, so taking a key has only one group read again

typedef struct { float match, time, squared_norm, real, imag; } Alignment;  // the last two give the overlap's phase

// Eight numbers of a wave or a filter, from `k` on.
INLINE Complexes numbers(Size length, const float rows[][length], Size k) {
    return (Complexes){AT(rows[REAL][k]), AT(rows[IMAG][k])};
}

// The shift in time that the products' phases call for. The near pairs tell how many turns the others have made.
INLINE float lagged_time(Size length, const float signal[2][length], const float filter[4][length]) {
    Size nodes = length - PAIRS - NEAR_PAIRS;
    Vector parts[LANES] = {{0}};
    UNROLL for (int k = 0; k < PAIRS + NEAR_PAIRS; k += LANES) {
        Complexes z = times_conjugate(numbers(length, signal, nodes + k), numbers(length, filter, nodes + k));
        parts[k >= PAIRS] += z.real, parts[2 + (k >= PAIRS)] += z.imag;
    }
    Vector s = sums(parts), angles = arguments((Complexes){s, PICK(s, s, 2, 3, 0, 1, 6, 7, 4, 5)});
    float fine = angles[0], rough = angles[1] / NEAR, turn = 2 * M_PI;
    return (fine + turn * rintf((rough - fine) * (1 / turn))) * filter[LEVER][nodes];
}

// Maximize a pair's overlap over time. A match that cannot reach `worth` is left rough.
INLINE Alignment align(Size length, const float signal[2][length], const float filter[4][length], float worth) {
    float time = lagged_time(length, signal, filter);
    for (int steps = 1;; steps++) {
        Vector parts[LANES] = {{0}};  // real and imaginary, times the lever to the powers 0, 1 and 2; and the norm
        for (Size k = 0; k < length - PAIRS - NEAR_PAIRS; k += LANES) {
            Vector lever = AT(filter[LEVER][k]);
            Complexes own = numbers(length, signal, k);
            Complexes z = turned_back(times_conjugate(own, numbers(length, filter, k)), time * lever);
            parts[0] += z.real, parts[1] += z.imag;
            parts[2] += z.real * lever, parts[3] += z.imag * lever, lever *= lever;
            parts[4] += z.real * lever, parts[5] += z.imag * lever;
            parts[6] += AT(filter[WEIGHT][k]) * squared_size(own);
        }
        Vector s = sums(parts);  // and then the same expansion in time as in `overlap` of matching/match.h
        float square = s[0] * s[0] + s[1] * s[1], slope = s[0] * s[3] - s[1] * s[2], norm = s[6] + 1e-30f;
        float curvature = s[0] * s[4] + s[1] * s[5] - s[2] * s[2] - s[3] * s[3];
        curvature = MAX(curvature, square / 4 + 1e-30f);
        float step = CLIP(slope / curvature, -LARGEST_STEP, LARGEST_STEP);
        float match = sqrtf((square + step * (2 * slope - step * curvature)) / norm);
        time += step;
        if (steps == TIME_STEPS || fabsf(step) < SMALL_STEP || match + 2 * step * step < worth)
            return (Alignment){match, time, norm, s[0] + step * s[3], s[1] - step * s[2]};
    }
}

// The keys of eight candidates from `k` on, by their unlikeness: a little over 1 - likeness^2.
INLINE Integers unlikeness_keys(Size count, const float parts[2][count], Size k, int32_t mask) {
    Complexes z = {{0}, {0}};
    if (k + LANES <= count)
        z = numbers(count, parts, k);
    else
        for (Size at = k; at < count; at++) z.real[at - k] = parts[REAL][at], z.imag[at - k] = parts[IMAG][at];
    Vector unlike = 1 + ROUNDING - squared_size(z);
    return make_keys(unlike, (unlike >= 0) & (EACH_LANE < (int32_t)(count - k)), k, mask);
}

// The least in each lane of a group's keys that are greater than `last`.
INLINE Integers least_of_group(Size vectors, const Integers keys[vectors], Size group, int32_t last) {
    Integers least = (Integers){0} + NO_KEY;
    for (Size at = group; at < vectors; at += GROUPS) least = lesser(least, (keys[at] | (keys[at] <= last)) & NO_KEY);
    return least;
}

// Improve on the best templates of some rows of the signals. `scratch` has room for a key for each candidate.
void LOOP(match_most_alike)(Size signal_count, Size template_count, Size length, Size row_count, Size count, Size kept,
                            Size vectors, const float signals[signal_count][2][length], const Size rows[row_count],
                            const float parts[row_count][2][count], const float filters[template_count][4][length],
                            const Size candidates[count], Size most_tries, double beyond_best, double least_distance,
                            double good_enough, Size templates[signal_count][kept],
                            float mismatches[signal_count][kept], int32_t scratch[vectors][8]) {
    Integers *keys = (Integers *)scratch, least[GROUPS];
    int32_t mask = place_mask(count);
    for (Size row = 0; row < row_count && kept; row++) {
        Size signal = rows[row], *found = templates[signal];
        float *best = mismatches[signal];
        for (Size at = 0; at < vectors; at++) keys[at] = unlikeness_keys(count, parts[row], at * LANES, mask);
        for (int group = 0; group < GROUPS; group++) least[group] = least_of_group(vectors, keys, group, -1);
        for (Size tries = 0; tries < most_tries; tries++) {
            int32_t key = next_key(GROUPS, least, -1);
            double limit = UNLIKENESS * MAX(beyond_best * best[0], least_distance) + ROUNDING;
            if (key == NO_KEY || key_distance(key, mask) > limit) break;
            Size template = candidates[key & mask], group = (key & mask) / LANES % GROUPS;
            least[group] = least_of_group(vectors, keys, group, key);
            bool known = false;
            for (Size rank = 0; rank < kept; rank++) known |= found[rank] == template;
            if (known) continue;
            float match = align(length, signals[signal], filters[template], 1 - best[kept - 1]).match;
            keep_best(kept, found, best, template, 1 - match);
            if (best[0] < good_enough) break;
        }
    }
}

// Add some signals, normalized and aligned in time and phase, to their templates' real and imaginary sums.
void LOOP(add_general_pulls)(Size signal_count, Size template_count, Size length, Size count, Size pulled,
                              const float signals[signal_count][2][length], const Size rows[count],
                              const Size templates[count], const double strengths[count],
                              const float filters[template_count][4][length], float pulls[pulled][2][length]) {
    for (Size at = 0; at < count; at++) {
        Size signal = rows[at], template = templates[at];
        if (signal < 0 || template < 0) continue;
        Alignment found = align(length, signals[signal], filters[template], 0);
        Vector phase = arguments((Complexes){(Vector){0} + found.real, (Vector){0} + found.imag});
        float scale = strengths[at] / sqrtf(found.squared_norm);
        for (Size k = 0; k < length - PAIRS - NEAR_PAIRS; k += LANES) {
            Vector angle = phase + found.time * AT(filters[template][LEVER][k]);
            Complexes z = turned_back(numbers(length, signals[signal], k), angle);
            AT(pulls[template][REAL][k]) += scale * z.real, AT(pulls[template][IMAG][k]) += scale * z.imag;
        }
    }
}
