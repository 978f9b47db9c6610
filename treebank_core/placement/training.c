// See training.py.
#include "../compiled/loops.h"

// Take some points of a pool, and move each at random. Its `shear` carries every move to the first axis too.
LOOP void blur_pool(Size size, Size columns, Size axes, Size count, const double pool[size][columns],
                    const float spread[size][axes], const float shear[size][axes], const float lean[size],
                    const Size rows[count],
                    const float random[count][axes], double points[count][columns]) {
    for (Size at = 0; at < count; at++) {
        Size row = rows[at];
        double first = pool[row][1] + lean[row];
        for (Size axis = 0; axis < axes; axis++) {
            double step = spread[row][axis] * (2 * random[at][axis] - 1);
            points[at][1 + axis] = pool[row][1 + axis] + step;
            first += step * shear[row][axis];
        }
        points[at][0] = pool[row][0];
        points[at][1] = CLIP(first, 0, 1);
    }
}
