// Vectors of four doubles, for the little that single precision cannot do.
#pragma once

#include "loops.h"
#ifdef __AVX2__
#include <immintrin.h>
#endif

enum { WIDTH = 4 };
typedef double Doubles __attribute__((vector_size(32), aligned(8), may_alias));
typedef int64_t Bits __attribute__((vector_size(32)));

#define FOUR(number) (*(Doubles *)&(number))  // the vector that begins at an element of an array
#define ALL(number) ((Doubles){number, number, number, number})
#define WHERE(holds, a, b) ((Doubles)(((Bits)(a) & (Bits)(holds)) | ((Bits)(b) & ~(Bits)(holds))))

INLINE Doubles roots(Doubles x) {
#ifdef __AVX2__
    return _mm256_sqrt_pd(x);
#else
    return (Doubles){sqrt(x[0]), sqrt(x[1]), sqrt(x[2]), sqrt(x[3])};
#endif
}

// atan2 to the last bit or two, by a series about the nearest multiple of pi / 8.
INLINE Doubles exact_arguments(Doubles real, Doubles imag) {
    Doubles x = (Doubles)((Bits)real & INT64_MAX), y = (Doubles)((Bits)imag & INT64_MAX);
    Doubles small = WHERE(y > x, x, y), large = WHERE(y > x, y, x);
    Bits far = (Bits)(small > 0.668 * large), off = (Bits)(small > 0.2 * large);
    Doubles angle = WHERE(far, ALL(M_PI / 4), WHERE(off, ALL(M_PI / 8), ALL(0)));
    Doubles tangent = WHERE(far, ALL(1), WHERE(off, ALL(0.41421356237309505), ALL(0)));
    Doubles t = (small - tangent * large) / (large + tangent * small), t2 = t * t, t4 = t2 * t2;
    Doubles plus = 1. / 5 + t4 * (1. / 9 + t4 * (1. / 13 + t4 * (1. / 17 + t4 * (1. / 21))));
    Doubles minus = 1. / 3 + t4 * (1. / 7 + t4 * (1. / 11 + t4 * (1. / 15 + t4 * (1. / 19))));
    angle += t + t * (t4 * plus - t2 * minus);
    angle = WHERE(y > x, M_PI / 2 - angle, angle);
    angle = WHERE(real < 0, M_PI - angle, angle);
    return (Doubles)((Bits)angle | ((Bits)imag & INT64_MIN));
}
