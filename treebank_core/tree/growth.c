// How many templates a cell needs; see growth.py.
#include "box.h"

LOOP void size_cells(Size count, const double bounds[count][2][3], const double mass_width[2],
                     const double spin_width[count], const double metric[count][3][3], double mismatch,
                     double element[count], double estimate[count], double volume[count], Size longest_axis[count]) {
    for (Size row = 0; row < count; row++) {
        double widest[AXES] = {mass_width[LOG_MASS1], mass_width[LOG_MASS2], spin_width[row]}, g[AXES][AXES];
        int dimension = (widest[LOG_MASS1] > 0) + (widest[LOG_MASS2] > 0) + (widest[CHI_EFF] > 0);
        double side = 2 * sqrt(mismatch / MAX(dimension, 1)), template_volume = 1, longest = 0;
        memcpy(g, metric[row], sizeof g);
        element[row] = volume[row] = 1, longest_axis[row] = -1;
        for (int i = 0; i < AXES; i++) {
            if (widest[i] == 0) continue;
            double least = (side / widest[i]) * (side / widest[i]), width = bounds[row][HIGH][i] - bounds[row][LOW][i];
            double length = (metric[row][i][i] + least) * (width * width);
            if (length > longest) longest = length, longest_axis[row] = i;
            // Gaussian elimination: the determinant is the product of the pivots, and none is under the least.
            double pivot = MAX(0, g[i][i]) + least;
            for (int j = i + 1; j < AXES; j++)
                for (int k = i + 1; k < AXES; k++) g[j][k] -= g[j][i] * g[i][k] / pivot;
            element[row] *= sqrt(pivot), volume[row] *= width, template_volume *= side;
        }
        estimate[row] = element[row] * volume[row] / template_volume;
    }
}
