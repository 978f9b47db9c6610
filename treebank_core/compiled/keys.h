// Take candidates in order of distance without sorting them, since a search seldom wants more than the first few.
//
// A *key* is the bits of a distance, with the candidate's place for the last few. The least key is then the nearest
// candidate, and a minimum of integers takes eight at a time.
#pragma once

#include "loops.h"
#ifdef __AVX2__
#include <immintrin.h>
#endif

enum { NO_KEY = INT32_MAX };
static const Integers EACH_LANE = {0, 1, 2, 3, 4, 5, 6, 7};

// The bits of a key that hold a place among so many.
INLINE int32_t place_mask(Size places) {
    return (int32_t)(UINT32_MAX >> __builtin_clz((uint32_t)places | (LANES - 1)));
}

// The keys of eight candidates from a `first` place on, at distances that are not negative. Only the `wanted` get one.
INLINE Integers make_keys(Vector distance, Integers wanted, Size first, int32_t mask) {
    return ((((Integers)distance & ~mask) | (EACH_LANE + (int32_t)first)) & wanted) | (NO_KEY & ~wanted);
}

INLINE float key_distance(int32_t key, int32_t mask) {
    union { int32_t bits; float distance; } both = {key & ~mask};
    return both.distance;
}

INLINE Integers lesser(Integers a, Integers b) {
#ifdef __AVX2__
    return (Integers)_mm256_min_epi32((__m256i)a, (__m256i)b);
#else
    return (a & (a < b)) | (b & (a >= b));
#endif
}

// The least key that is greater than `last`, or NO_KEY.
INLINE int32_t next_key(Size vectors, const Integers keys[vectors], int32_t last) {
    Integers least = (Integers){0} + NO_KEY;
    for (Size at = 0; at < vectors; at++) least = lesser(least, (keys[at] | (keys[at] <= last)) & NO_KEY);
    least = lesser(least, PICK(least, least, 4, 5, 6, 7, 0, 1, 2, 3));
    least = lesser(least, PICK(least, least, 2, 3, 0, 1, 6, 7, 4, 5));
    return lesser(least, PICK(least, least, 1, 0, 3, 2, 5, 4, 7, 6))[0];
}

// The number of lanes in which a comparison holds.
INLINE int count_lanes(Integers holds) {
#ifdef __AVX2__
    return __builtin_popcount(_mm256_movemask_ps((__m256)holds));
#else
    int count = 0;
    for (int lane = 0; lane < LANES; lane++) count -= holds[lane];
    return count;
#endif
}

// Put a template among a signal's best so far, which are in order of mismatch.
INLINE void keep_best(Size kept, Size templates[kept], float mismatches[kept], Size template, float mismatch) {
    if (kept == 2) {  // without branches, which would be as good as random
        bool best = mismatch < mismatches[0], second = mismatch < mismatches[1];
        Size names[3] = {templates[1], template, templates[0]};
        float values[3] = {mismatches[1], mismatch, mismatches[0]};
        templates[0] = names[2 - best], mismatches[0] = values[2 - best];
        templates[1] = names[best + second], mismatches[1] = values[best + second];
    } else if (mismatch < mismatches[kept - 1]) {
        Size rank = kept - 1;
        for (; rank && mismatch < mismatches[rank - 1]; rank--)
            templates[rank] = templates[rank - 1], mismatches[rank] = mismatches[rank - 1];
        templates[rank] = template, mismatches[rank] = mismatch;
    }
}
