// The polynomial that stands in for IMRPhenomD's duration; see duration.py.
#include "../compiled/doubles.h"

enum { VECTORS = 2, BLOCK = WIDTH * VECTORS };

// Four values from a `first` on. The last one stands in for any that are missing.
INLINE Doubles padded(Size count, const double values[count], Size first) {
    if (first + WIDTH <= count) return FOUR(values[first]);
    Doubles some = ALL(values[count - 1]);
    for (Size at = first; at < count; at++) some[at - first] = values[at];
    return some;
}

// Sum the polynomial by Horner's rule. Every row takes the same steps, so its value does not depend on the other rows.
void LOOP(interpolate_durations)(Size count, const double table[9][8][4][3], const double places[4][count],
                                 double values[count]) {
    for (Size start = 0; start < count; start += BLOCK) {
        Doubles speed[VECTORS], asymmetry[VECTORS], spin1[VECTORS], spin2[VECTORS], sum[VECTORS] = {{0}};
        UNROLL for (int v = 0; v < VECTORS; v++) {
            Size first = start + v * WIDTH;
            speed[v] = padded(count, places[0], first), asymmetry[v] = padded(count, places[1], first);
            spin1[v] = padded(count, places[2], first), spin2[v] = padded(count, places[3], first);
        }
        for (int i = 0; i < 9; i++) {
            Doubles by_asymmetry[VECTORS] = {{0}};
            for (int j = 0; j < 8; j++)
                UNROLL for (int v = 0; v < VECTORS; v++) {
                    Doubles by_spin1 = {0};
                    UNROLL for (int k = 0; k < 4; k++) {
                        const double *terms = table[i][j][k];
                        Doubles by_spin2 = (terms[0] * spin2[v] + terms[1]) * spin2[v] + terms[2];
                        if (k) by_spin2 += by_spin1 * spin1[v];
                        by_spin1 = by_spin2;
                    }
                    by_asymmetry[v] = by_asymmetry[v] * asymmetry[v] + by_spin1;
                }
            UNROLL for (int v = 0; v < VECTORS; v++) sum[v] = sum[v] * speed[v] + by_asymmetry[v];
        }
        for (Size lane = 0; lane < MIN(BLOCK, count - start); lane++)
            values[start + lane] = sum[lane / WIDTH][lane % WIDTH];
    }
}
