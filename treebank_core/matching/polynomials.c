// Piecewise polynomials at many points; see polynomials.py.
#include "../compiled/loops.h"

enum { VECTORS = 4, BLOCK = VECTORS * LANES };  // points whose sums stay in registers

// Walk from each point's piece down to its patch, and list the points patch by patch.
static void group(Size count, Size columns, const double points[count][columns], const Size roots[],
                  const double firsts[][2], const Size branches[][3], const double cuts[], Size patches,
                  Size ends[patches], Size patch_of[count], Size rows[count]) {
    memset(ends, 0, patches * sizeof *ends);
    Size run = 0, last = 0;  // neighbors mostly share a patch, and a count in memory would make each wait for the last
    for (Size row = 0; row < count; row++) {
        Size piece = points[row][0], node = roots[piece];
        double first = firsts[piece][0] + firsts[piece][1] * points[row][1];
        while (node >= 0) {
            Size axis = branches[node][0];
            node = branches[node][1 + ((axis ? points[row][1 + axis] : first) >= cuts[node])];
        }
        if (~node != last) ends[last] += run, run = 0;
        last = patch_of[row] = ~node, run++;
    }
    ends[last] += run;
    for (Size patch = 0, start = 0; patch < patches; patch++) start += ends[patch], ends[patch] = start - ends[patch];
    for (Size row = 0; row < count; row++) rows[ends[patch_of[row]]++] = row;
}

// Sum two polynomials over a block of points: the small terms first, for the sake of float32.
INLINE void sum_terms(Size count, Size stride, const float *coefficients, const Vector terms[][VECTORS],
                      Vector scores[2][VECTORS]) {
    Vector one[VECTORS] = {{0}}, two[VECTORS] = {{0}};
    for (Size term = count; term--;)
        UNROLL for (int v = 0; v < VECTORS; v++) {
            one[v] += coefficients[term * stride] * terms[term][v];
            two[v] += coefficients[term * stride + 1] * terms[term][v];
        }
    UNROLL for (int v = 0; v < VECTORS; v++) scores[0][v] = one[v], scores[1][v] = two[v];
}

// Mix the components by one point's scores.
INLINE void mix(Size rank, Size width, const float components[][width], const float *scores, float values[width]) {
    Size k = 0;
    for (; k + 8 * LANES <= width; k += 8 * LANES) {
        Vector sum[8] = {{0}};
        for (Size r = rank; r--;)
            UNROLL for (int v = 0; v < 8; v++) sum[v] += scores[r * BLOCK] * AT(components[r][k + v * LANES]);
        UNROLL for (int v = 0; v < 8; v++) AT(values[k + v * LANES]) = sum[v];
    }
    for (; k < width; k++) {
        float sum = 0;
        for (Size r = rank; r--;) sum += scores[r * BLOCK] * components[r][k];
        values[k] = sum;
    }
}

// In a point's patch, score[r] = sum over t of coefficients[t][part][r] x term[t], and values[part] = sum over r of
// score[r] x components[r]. A term is a monomial in the variables, which are scaled to [-1, 1]; its recipe makes it
// from an earlier term. A point is its piece and then its variables. `ends` is scratch too.
void LOOP(evaluate_polynomials)(Size count, Size columns, Size pieces, Size forks, Size patches, Size axes,
                                Size most_terms, Size parts, Size most_rank, Size width,
                                const double points[count][columns], const Size roots[pieces],
                                const double firsts[pieces][2], const Size branches[forks][3], const double cuts[forks],
                                const double low[patches][axes], const double scale[patches][axes],
                                const Size ranks[patches], const Size lengths[patches][most_rank],
                                const Size recipes[patches][most_terms][2],
                                const float coefficients[patches][most_terms][parts][most_rank],
                                const float components[patches][most_rank][width], Size ends[patches],
                                Size scratch[2][count], float values[count][parts][width]) {
    Size *rows = scratch[0];
    group(count, columns, points, roots, firsts, branches, cuts, patches, ends, scratch[1], rows);
    Vector variables[axes][VECTORS] __attribute__((aligned(32)));
    Vector terms[most_terms][VECTORS] __attribute__((aligned(32)));
    Vector scores[most_rank][VECTORS] __attribute__((aligned(32)));
    memset(variables, 0, sizeof variables);
    for (int v = 0; v < VECTORS; v++) terms[0][v] = (Vector){0} + 1;
    for (Size patch = 0, start = 0; patch < patches; start = ends[patch++])
        for (Size term_count = lengths[patch][0], rank = ranks[patch]; start < ends[patch]; start += BLOCK) {
            Size size = MIN(BLOCK, ends[patch] - start);
            for (Size at = 0; at < size; at++) {
                const double *point = points[rows[start + at]], *first = firsts[(Size)point[0]];
                double place = first[0] + first[1] * point[1];
                ((float *)variables[0])[at] = (place - low[patch][0]) * scale[patch][0] - 1;
            }
            for (Size axis = 1; axis < axes; axis++) {
                double least = low[patch][axis], factor = scale[patch][axis];
                for (Size at = 0; at < size; at++)
                    ((float *)variables[axis])[at] = (points[rows[start + at]][1 + axis] - least) * factor - 1;
            }
            for (Size term = 1; term < term_count; term++) {
                Size earlier = recipes[patch][term][0], axis = recipes[patch][term][1];
                UNROLL for (int v = 0; v < VECTORS; v++) terms[term][v] = terms[earlier][v] * variables[axis][v];
            }
            for (Size part = 0; part < parts; part++) {
                for (Size r = 0; r < rank; r += 2)
                    sum_terms(lengths[patch][r], parts * most_rank, &coefficients[patch][0][part][r], terms, scores + r);
                if (width == 1 && rank == 1)
                    for (Size at = 0; at < size; at++)
                        values[rows[start + at]][part][0] = ((float *)scores)[at] * components[patch][0][0];
                else for (Size at = 0; at < size; at++)
                    mix(rank, width, components[patch], (float *)scores + at, values[rows[start + at]][part]);
            }
        }
}
