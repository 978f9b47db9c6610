// What all the C files share: the choice of instructions at run time, and vectors of eight numbers.
//
// The vectors are GCC's and Clang's own, so one source serves every processor. Lanes are summed in a fixed order.
#pragma once

#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

// A function that Python calls is defined as `LOOP(name)`. On x86-64 setup.py compiles it twice: as name_any for every
// processor, and as name_avx2. A binding calls `FASTEST(name)`, which is the second wherever the processor can run it,
// unless TREEBANK_NO_AVX2 is set in the environment. The two differ in their last bits.
#ifdef FOR_AVX2
#define LOOP(name) name##_avx2
#else
#define LOOP(name) name##_any
#endif
#ifdef WITH_AVX2
#define USE_AVX2 (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") && !getenv("TREEBANK_NO_AVX2"))
#define FASTEST(name) ({ extern __typeof__(name##_any) name##_avx2; USE_AVX2 ? name##_avx2 : name##_any; })
#else
#define FASTEST(name) name##_any
#endif

#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 8")
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define CLIP(x, low, high) MIN(MAX(x, low), high)

typedef int64_t Size;
typedef struct { double real, imag; } Complex;

enum { LANES = 8 };
typedef float Vector __attribute__((vector_size(32), aligned(4), may_alias));
typedef int32_t Integers __attribute__((vector_size(32), aligned(4), may_alias));

#define AT(number) (*(Vector *)&(number))  // the vector that begins at an element of an array
#ifdef __clang__
#define PICK(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define PICK(a, b, ...) __builtin_shuffle(a, b, (Integers){__VA_ARGS__})
#endif

INLINE Vector pair_sums(Vector a, Vector b) {
    return PICK(a, b, 0, 2, 8, 10, 4, 6, 12, 14) + PICK(a, b, 1, 3, 9, 11, 5, 7, 13, 15);
}

// The sums of the lanes of eight vectors.
INLINE Vector sums(const Vector v[LANES]) {
    Vector a = pair_sums(pair_sums(v[0], v[1]), pair_sums(v[2], v[3]));
    Vector b = pair_sums(pair_sums(v[4], v[5]), pair_sums(v[6], v[7]));
    return PICK(a, b, 0, 1, 2, 3, 12, 13, 14, 15) + PICK(a, b, 4, 5, 6, 7, 8, 9, 10, 11);
}

// The sum of a vector's lanes, in every lane.
INLINE Vector total(Vector v) {
    v += PICK(v, v, 4, 5, 6, 7, 0, 1, 2, 3);
    v += PICK(v, v, 2, 3, 0, 1, 6, 7, 4, 5);
    return v + PICK(v, v, 1, 0, 3, 2, 5, 4, 7, 6);
}

// Cosine and sine to 1e-5, by polynomials in the half angle.
INLINE void cos_sin(Vector angle, Vector *cosine, Vector *sine) {
    const float rounder = 12582912.0f;  // 1.5 x 2^23, beside which a float has no fraction
    Vector turns = angle * (float)(0.5 / M_PI);
    Vector x = (turns - ((turns + rounder) - rounder)) * (float)M_PI, x2 = x * x;
    Vector s = x * (1 + x2 * (-1.f / 6 + x2 * (1.f / 120 + x2 * (-1.f / 5040 + x2 * (1.f / 371000)))));
    Vector c = 1 + x2 * (-1.f / 2 + x2 * (1.f / 24 + x2 * (-1.f / 720 + x2 * (1.f / 41430))));
    *cosine = 1 - (s + s) * s;
    *sine = (s + s) * c;
}
