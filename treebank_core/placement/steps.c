// Damped least squares inside the unit cube; see steps.py.
#include "../compiled/loops.h"

// In double precision, since the axes' scales differ by thousands.
INLINE double dot(Size length, const double a[length], const double b[length]) {
    double sums[LANES] = {0};
    Size k = 0;
    for (; k + LANES <= length; k += LANES)
        UNROLL for (int lane = 0; lane < LANES; lane++) sums[lane] += a[k + lane] * b[k + lane];
    for (; k < length; k++) sums[0] += a[k] * b[k];
    return ((sums[0] + sums[4]) + (sums[1] + sums[5])) + ((sums[2] + sums[6]) + (sums[3] + sums[7]));
}

// Solve the normal equations. An axis that would leave the cube is pinned at its face, and the rest are solved anew.
static void solve_in_cube(Size axes, double normal[axes][axes + 1], const double cube[axes], double step[axes]) {
    double system[axes][axes + 1];
    for (Size pinned = 0; pinned <= axes; pinned++) {
        memcpy(system, normal, sizeof system);
        for (Size i = 0; i < axes; i++) {
            double per_pivot = 1 / system[i][i];
            for (Size k = i + 1; k <= axes; k++) system[i][k] *= per_pivot;
            for (Size j = i + 1; j < axes; j++)
                for (Size k = i + 1; k <= axes; k++) system[j][k] -= system[j][i] * system[i][k];
        }
        Size worst = -1;
        double excess = 1e-9;
        for (Size i = axes; i--;) {
            step[i] = system[i][axes];
            for (Size k = i + 1; k < axes; k++) step[i] -= system[i][k] * step[k];
            double beyond = fabs(cube[i] + step[i] - 0.5) - 0.5;
            if (beyond > excess) worst = i, excess = beyond;
        }
        if (worst < 0) return;
        for (Size k = 0; k < axes; k++) normal[worst][k] = k == worst;
        normal[worst][axes] = CLIP(step[worst], -cube[worst], 1 - cube[worst]);
    }
}

// For each row, find the step s that minimizes |J s - goal|^2 + damping |s|^2, from (J^T J + damping) s = J^T goal.
// Add s to the place in the cube, unless it is NaN, and give J s as `predicted`.
void LOOP(take_steps)(Size count, Size axes, Size length, const float jacobian[count][axes][length],
                      const float goal[count][length], const double damping[count], double cube[count][axes],
                      float predicted[count][length]) {
    double vectors[axes + 1][length], normal[axes][axes + 1], step[axes];
    for (Size row = 0; row < count; row++) {
        for (Size i = 0; i <= axes; i++) {
            const float *vector = i < axes ? jacobian[row][i] : goal[row];
#pragma omp simd
            for (Size k = 0; k < length; k++) vectors[i][k] = vector[k];
        }
        for (Size i = 0; i < axes; i++) {
            for (Size j = 0; j <= i; j++) normal[i][j] = normal[j][i] = dot(length, vectors[i], vectors[j]);
            normal[i][axes] = dot(length, vectors[i], vectors[axes]);
            normal[i][i] += damping[row];
        }
        solve_in_cube(axes, normal, cube[row], step);
        memset(predicted[row], 0, sizeof predicted[row]);
        for (Size i = 0; i < axes; i++) {
            double place = cube[row][i] + step[i];
            if (place == place) cube[row][i] = CLIP(place, 0, 1);
#pragma omp simd
            for (Size k = 0; k < length; k++) predicted[row][k] += (float)step[i] * jacobian[row][i][k];
        }
    }
}
