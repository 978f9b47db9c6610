// Cut a box until each part holds one template; see assign.py.
//
// The tree's cuts move the templates themselves. In a leaf they are sorted once along each axis, and every cut keeps
// those three orders.
#include "box.h"
#include "../compiled/doubles.h"

typedef struct { Box box; uint64_t path; } Cell;
typedef struct { int axis; double at; Size on_left; } Cut;
typedef struct __attribute__((may_alias)) { double at[AXES]; Size row; } Template;
typedef struct __attribute__((may_alias)) { double at; Size place; } Entry;  // a template of a leaf, along one axis

typedef struct {
    double clearance;
    const double (*leaves)[2][AXES], (*lengths)[AXES];
    const Size *aligned;
    Entry *sorted[AXES], *spare[2];
    bool *is_left;
    double (*bounds)[2][AXES];
    Size *paths;
} Task;

INLINE Cell child(Cell cell, Cut cut, bool right) {
    (right ? cell.box.low : cell.box.high)[cut.axis] = cut.at;
    cell.path = 2 * cell.path + right;
    return cell;
}

INLINE void give(const Task *task, Size row, Cell cell) {
    BOX(task->bounds[row]) = cell.box, task->paths[row] = (Size)cell.path;
}

// For qsort. Equal values keep their order, so that every C library gives the same cells.
static int compare_entries(const void *first, const void *second) {
    const Entry *a = first, *b = second;
    if (a->at != b->at) return a->at < b->at ? -1 : 1;
    return (a->place > b->place) - (a->place < b->place);
}

// The best gap among so many entries from a `first` on. It counts by its width in the metric, and far less when it is
// off the middle.
INLINE Cut gap_cut(const Task *task, const double lengths[AXES], Size first, Size count) {
    const Entry *x = task->sorted[0] + first, *y = task->sorted[1] + first, *z = task->sorted[2] + first;
    Doubles length = {lengths[0], lengths[1], lengths[2], 0}, below = {x->at, y->at, z->at, z->at};  // a lane an axis
    Doubles best = ALL(-1), best_place = ALL(1), place = ALL(1), least_gap = ALL(2 * task->clearance);
    for (Size k = 1; k < count; k++, place += 1) {
        Doubles above = {x[k].at, y[k].at, z[k].at, z[k].at}, gap = above - below;
        Doubles balance = place * ((double)count - place);
        Doubles score = WHERE(gap > least_gap, gap * length * (balance * balance), 1e-30 * gap);
        best_place = WHERE(score > best, place, best_place), best = WHERE(score > best, score, best), below = above;
    }
    int axis = best[1] > best[0];
    axis += (2 - axis) * (best[2] > best[axis]);
    const Entry *entry = task->sorted[axis] + first + (Size)best_place[axis];
    return (Cut){axis, (entry[0].at + entry[-1].at) / 2, (Size)best_place[axis]};
}

// Put the next entry after the `left` that are on the left so far, or as far before `end` if it goes to the right.
INLINE void put_on_its_side(Entry entries[], Entry entry, const bool is_left[], Size end, Size *left) {
    Size goes_left = is_left[entry.place], right = end - *left;
    entries[right + ((*left - right) & -goes_left)] = entry;
    *left += goes_left;
}

// Only the smaller side is a call, which keeps the stack shallow.
static void cut_at_gaps(const Task *task, const Template templates[], const double lengths[AXES], Cell cell, Size first,
                        Size count) {
    bool *is_left = task->is_left;
    Entry *spare[2] = {task->spare[0], task->spare[1]};
    while (count > 1) {
        Cut cut = gap_cut(task, lengths, first, count);
        const Entry *across = task->sorted[cut.axis] + first;
        if (count == 2) {
            give(task, templates[across[0].place].row, child(cell, cut, false));
            give(task, templates[across[1].place].row, child(cell, cut, true));
            return;
        }
        for (Size k = 0; k < count; k++) is_left[across[k].place] = k < cut.on_left;
        Entry *one = task->sorted[(cut.axis + 1) % AXES] + first, *other = task->sorted[(cut.axis + 2) % AXES] + first;
        for (Size k = 0; k < count; k++) spare[0][k] = one[k], spare[1][k] = other[k];
        for (Size k = 0, left = 0, other_left = 0; k < count; k++) {
            put_on_its_side(one, spare[0][k], is_left, cut.on_left + k, &left);
            put_on_its_side(other, spare[1][k], is_left, cut.on_left + k, &other_left);
        }
        bool right = 2 * cut.on_left > count;
        Size firsts[2] = {first, first + cut.on_left}, counts[2] = {cut.on_left, count - cut.on_left};
        cut_at_gaps(task, templates, lengths, child(cell, cut, right), firsts[right], counts[right]);
        cell = child(cell, cut, !right), first = firsts[!right], count = counts[!right];
    }
    give(task, templates[task->sorted[0][first].place].row, cell);
}

static Box box_of_leaves(const Task *task, Size first, Size last) {
    Box box = BOX(task->leaves[first]);
    for (Size leaf = first + 1; leaf < last; leaf++) box = box_around(box, BOX(task->leaves[leaf]));
    return box;
}

// The cut at the top of a range of two leaves or more, and how many of them are on its left.
static Cut tree_cut(const Task *task, Size first, Size last) {
    Size bit = (Size)1 << (63 - __builtin_clzll((task->aligned[first] ^ task->aligned[last - 1]) | 1));
    Size middle = first + 1;
    while (middle < last - 1 && !(task->aligned[middle] & bit)) middle++;
    Box left = box_of_leaves(task, first, middle), right = box_of_leaves(task, middle, last);
    Cut cut = {0, 0, middle - first};
    double widest = -INFINITY;
    for (int axis = 0; axis < AXES; axis++) {
        double below = left.high[axis], above = right.low[axis];
        if (left.low[axis] < right.high[axis] && above - below > widest)
            cut.axis = axis, cut.at = (above + below) / 2, widest = above - below;
    }
    return cut;
}

// Put the templates under a cut first, and count them. The cut moves up until it is clear of all.
static Size part_templates(Size count, Template templates[count], Cut *cut, double clearance) {
    for (int axis = cut->axis;; cut->at += clearance) {
        Size left = 0, too_near = 0;
        double at = cut->at;
        for (Size k = 0; k < count; k++) {
            double value = templates[k].at[axis];
            Template moved = templates[k];
            templates[k] = templates[left], templates[left] = moved;
            left += value < at, too_near += fabs(value - at) < clearance;
        }
        if (!too_near) return left;
    }
}

// Share a cell among its templates, given the range of the tree's leaves that lie in it.
static void cut_as_the_tree(const Task *task, Size count, Template templates[], Cell cell, Size first, Size last) {
    if (count == 1) {
        give(task, templates[0].row, cell);
    } else if (count && last - first == 1) {
        for (int axis = 0; axis < AXES; axis++) {
            for (Size k = 0; k < count; k++) task->sorted[axis][k] = (Entry){templates[k].at[axis], k};
            qsort(task->sorted[axis], count, sizeof(Entry), compare_entries);
        }
        cut_at_gaps(task, templates, task->lengths[first], cell, 0, count);
    } else if (count) {
        Cut cut = tree_cut(task, first, last);
        Size left = part_templates(count, templates, &cut, task->clearance), middle = first + cut.on_left;
        bool parted = 0 < left && left < count;
        cut_as_the_tree(task, left, templates, parted ? child(cell, cut, false) : cell, first, middle);
        cut_as_the_tree(task, count - left, templates + left, parted ? child(cell, cut, true) : cell, middle, last);
    }
}

// Give some rows of finite points their cells. The last three arrays are scratch.
void LOOP(cut_cells)(Size leaf_count, Size total, Size count, const double root[2][3],
                     const double leaves[leaf_count][2][3], const Size aligned[leaf_count],
                     const double lengths[leaf_count][3], double clearance, const double points[total][3],
                     const Size rows[count], double bounds[total][2][3], Size paths[total], Size moved[count][4],
                     Size lists[5][count][2], bool is_left[count]) {
    Template *templates = (Template *)moved;
    for (Size k = 0; k < count; k++) {
        memcpy(templates[k].at, points[rows[k]], sizeof templates[k].at);
        templates[k].row = rows[k];
    }
    Task task = {clearance, leaves, lengths, aligned, {(Entry *)lists[0], (Entry *)lists[1], (Entry *)lists[2]},
                 {(Entry *)lists[3], (Entry *)lists[4]}, is_left, bounds, paths};
    if (leaf_count) cut_as_the_tree(&task, count, templates, (Cell){BOX(root), 1}, 0, leaf_count);
}
