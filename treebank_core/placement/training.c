// See training.py.
#include "../compiled/loops.h"

// SplitMix64 (Steele, Lea and Flood 2014), since NumPy's random numbers would cost more than all the rest.
INLINE uint64_t next_random(uint64_t *state) {
    uint64_t bits = *state += 0x9e3779b97f4a7c15;
    bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
    bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
    return bits ^ bits >> 31;
}

// Take evenly spaced `rows` of a pool, and move each at random. Its `shear` carries every move to the first axis too.
void LOOP(blur_pool)(Size size, Size columns, Size axes, Size count, const double pool[size][columns],
                     const float spread[size][axes], const float shear[size][axes], const float offset[size], Size seed,
                     Size rows[count], double points[count][columns]) {
    uint64_t state = seed, bits = 0;
    double start = (next_random(&state) >> 11) * 0x1p-53, spacing = (double)size / MAX(count, 1);
    for (Size at = 0; at < count; at++) {
        Size row = rows[at] = MIN((Size)((at + start) * spacing), size - 1);
        double first = pool[row][1] + offset[row];
        for (Size axis = 0; axis < axes; axis++) {
            bits = axis % 2 ? bits >> 32 : next_random(&state);
            double step = spread[row][axis] * ((int32_t)bits * 0x1p-31);
            points[at][1 + axis] = pool[row][1 + axis] + step;
            first += step * shear[row][axis];
        }
        points[at][0] = pool[row][0];
        points[at][1] = CLIP(first, 0, 1);
    }
}
