// Eight complex numbers at a time, as a vector of real parts and one of imaginary parts.
#pragma once

#include "keys.h"

typedef struct { float real, imag; } Complex64;
typedef struct { Vector real, imag; } Complexes;

INLINE Complexes load_complexes(const Complex64 numbers[LANES]) {
    Vector a = AT(numbers[0]), b = AT(numbers[LANES / 2]);
    return (Complexes){PICK(a, b, 0, 2, 4, 6, 8, 10, 12, 14), PICK(a, b, 1, 3, 5, 7, 9, 11, 13, 15)};
}

INLINE void store_complexes(Complexes z, Complex64 numbers[LANES]) {
    AT(numbers[0]) = PICK(z.real, z.imag, 0, 8, 1, 9, 2, 10, 3, 11);
    AT(numbers[LANES / 2]) = PICK(z.real, z.imag, 4, 12, 5, 13, 6, 14, 7, 15);
}

INLINE Complexes times_conjugate(Complexes a, Complexes b) {
    return (Complexes){a.real * b.real + a.imag * b.imag, a.imag * b.real - a.real * b.imag};
}

INLINE Vector squared_size(Complexes z) { return z.real * z.real + z.imag * z.imag; }

// z exp(-i angle).
INLINE Complexes turned_back(Complexes z, Vector angle) {
    Complexes turn;
    cos_sin(angle, &turn.real, &turn.imag);
    return times_conjugate(z, turn);
}

INLINE Vector where(Integers holds, Vector a, Vector b) {
    return (Vector)(((Integers)a & holds) | ((Integers)b & ~holds));
}

// The arguments, to 4e-6. An octant is folded about its middle, where a short series serves.
INLINE Vector arguments(Complexes z) {
    Vector x = (Vector)((Integers)z.real & INT32_MAX), y = (Vector)((Integers)z.imag & INT32_MAX);
    Vector small = where(y > x, x, y), large = where(y > x, y, x) + 1e-37f;
    Integers far = small > (float)(M_SQRT2 - 1) * large;
    Vector t = where(far, small - large, small) / where(far, small + large, large), t2 = t * t;
    Vector angle = t + t * t2 * (-1.f / 3 + t2 * (1.f / 5 + t2 * (-1.f / 7 + t2 * (1.f / 10))));
    angle = where(far, angle + (float)M_PI_4, angle);
    angle = where(y > x, (float)M_PI_2 - angle, angle);
    angle = where(z.real < 0, (float)M_PI - angle, angle);
    return where(z.imag < 0, -angle, angle);
}

// The last place of the greatest of some squares, which fill one vector or more. Such floats sort as their bits.
INLINE Size place_of_greatest(Size count, const float squares[count]) {
    Integers least = ~(Integers)AT(squares[0]);
    for (Size k = LANES; k < count; k += LANES) least = lesser(least, ~(Integers)AT(squares[k]));
    least = lesser(least, PICK(least, least, 4, 5, 6, 7, 0, 1, 2, 3));
    least = lesser(least, PICK(least, least, 2, 3, 0, 1, 6, 7, 4, 5));
    Integers most = ~lesser(least, PICK(least, least, 1, 0, 3, 2, 5, 4, 7, 6)), found;
    Size k = count - LANES;
    while (!count_lanes(found = (Integers)AT(squares[k]) == most)) k -= LANES;
    int last = 0;
    UNROLL for (int lane = 1; lane < LANES; lane++) last = MAX(last, lane & found[lane]);
    return k + last;
}
