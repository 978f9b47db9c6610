// Rebuild the branches over some leaves, and follow them; see lookup.py. Branch i parts leaves i and i + 1.
#include "box.h"

enum { STACK = 68 };  // more than a key has bits

// A child is a branch's number, or ~i for leaf i.
typedef struct __attribute__((may_alias)) { double left_end, right_start; int32_t left, right; Size axis; } Branch;
typedef struct { Size name, last_leaf; Box box; } Subtree;

// Make the branch between two subtrees. Its cut is across the axis on which the gap between their boxes is widest.
INLINE Subtree join(Subtree left, Subtree right, Branch branches[]) {
    Box both = box_around(left.box, right.box);
    Branch branch = {.left = left.name, .right = right.name};
    double widest = -INFINITY;
    for (int axis = 0; axis < AXES; axis++) {
        double left_end = left.box.high[axis], right_start = right.box.low[axis];
        double gap = both.low[axis] < both.high[axis] ? right_start - left_end : -1e300;
        if (gap > widest)
            widest = gap, branch.axis = axis, branch.left_end = left_end, branch.right_start = right_start;
    }
    branches[left.last_leaf] = branch;
    return (Subtree){left.last_leaf, right.last_leaf, both};
}

// Fill in the branches, and return the root. The keys are sorted.
//
// Finished subtrees wait on a stack. The higher the first bit in which two keys differ, the later they join.
Size LOOP(link_leaves)(Size count, const double bounds[count][2][3], const Size keys[count], Size branches[count][4]) {
    Subtree waiting[STACK] = {{.name = ~0}};
    int top = -1;
    for (Size leaf = 0; leaf < count; leaf++) {
        waiting[++top] = (Subtree){~leaf, leaf, BOX(bounds[leaf])};
        for (; top; top--) {
            Size at = waiting[top - 1].last_leaf;
            if (leaf + 1 < count && (keys[at] ^ keys[at + 1]) > (keys[leaf] ^ keys[leaf + 1])) break;
            waiting[top - 1] = join(waiting[top - 1], waiting[top], (Branch *)branches);
        }
    }
    return waiting[0].name;
}

INLINE double distance_outside(const double bounds[2][AXES], const double point[AXES]) {
    double outside = 0;
    for (int axis = 0; axis < AXES; axis++) {
        double beyond = MAX(bounds[LOW][axis] - point[axis], point[axis] - bounds[HIGH][axis]);
        outside = isnan(point[axis]) ? INFINITY : MAX(beyond, outside);
    }
    return outside;
}

// Find the leaf that holds each point, or else the nearest within `rounding`, or else -1.
void LOOP(find_leaves)(Size leaves, Size count, const double bounds[leaves][2][3], const Size branches[leaves][4],
                       Size root, double rounding, const double points[count][3], Size found[count]) {
    for (Size row = 0; row < count; row++) {
        Size waiting[STACK], pending = leaves > 0;
        waiting[0] = root, found[row] = -1;
        for (double nearest = rounding; pending && nearest > 0;) {
            Size node = waiting[--pending];
            while (node >= 0) {
                const Branch *branch = (const Branch *)branches[node];
                double value = points[row][branch->axis];
                bool right = value >= branch->right_start - rounding;
                if (right & (value <= branch->left_end + rounding)) waiting[pending++] = branch->left;
                node = branch->left + (((Size)branch->right - branch->left) & -(Size)right);  // right ? right : left
            }
            double outside = distance_outside(bounds[~node], points[row]);
            if (outside < nearest) found[row] = ~node, nearest = outside;
        }
    }
}
