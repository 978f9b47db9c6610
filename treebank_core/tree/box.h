// A box in the tree's coordinates; see bounds.py.
#pragma once

#include "../compiled/unfused.h"

enum { LOG_MASS1, LOG_MASS2, CHI_EFF, AXES };
enum { LOW, HIGH };
typedef struct __attribute__((may_alias)) { double low[AXES], high[AXES]; } Box;
typedef struct { double low, high; } Range;

#define BOX(bounds) (*(Box *)(bounds))  // the box that a [2][3] array holds

INLINE Box box_around(Box a, Box b) {
    for (int axis = 0; axis < AXES; axis++)
        a.low[axis] = MIN(a.low[axis], b.low[axis]), a.high[axis] = MAX(a.high[axis], b.high[axis]);
    return a;
}
