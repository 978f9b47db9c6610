// See relax.py.
#include "../compiled/loops.h"

// Count a batch's signals by template, where the last slot is for none, and find their loads.
// Lists the signals with at least a load, and returns how many.
LOOP Size tally_signals(Size count, Size kept, Size populations, Size slots, const Size population[count],
                        const Size templates[count][kept], const float mismatches[count][kept],
                        const double slack[populations], double allowed, double least_load,
                        Size seen[populations][slots], double alone[slots], double loads[count], Size listed[count]) {
    Size length = 0;
    for (Size row = 0; row < count; row++) {
        Size template = templates[row][0] < 0 ? slots - 1 : templates[row][0];
        loads[row] = (mismatches[row][0] - slack[population[row]]) * (1 / allowed);
        seen[population[row]][template]++;
        alone[template] += mismatches[row][1] - slack[population[row]] > allowed;
        listed[length] = row;
        length += loads[row] > least_load;
    }
    return length;
}

// Share the strength of some signals among their best templates that can move, by odds that fall by about e with
// each `blend` of mismatch. Lists the pulls as a row and a template, adds them to the strains, and returns how many.
LOOP Size share_pulls(Size count, Size kept, Size length, Size room, Size slots, const Size templates[count][kept],
                      const float mismatches[count][kept], const Size listed[length], const double strengths[length],
                      float blend, float least_odds, Size movable, double strain[slots], Size pulls[2][room],
                      double shares[room]) {
    Size made = 0;
    float odds[kept];
    for (Size at = 0; at < length; at++) {
        Size row = listed[at];
        float sum = odds[0] = 1;
        for (Size rank = 1; rank < kept; rank++) {
            float x = MAX(1 - (mismatches[row][rank] - mismatches[row][0]) / (4 * blend), 0);
            sum += odds[rank] = x * x * x * x * (templates[row][rank] >= 0);
        }
        for (Size rank = 0; rank < kept; rank++) {
            Size template = templates[row][rank];
            bool counts = (odds[rank] > least_odds) & (template >= 0) & (template < movable);
            pulls[0][made] = row, pulls[1][made] = template, shares[made] = strengths[at] * odds[rank] / sum;
            strain[counts ? template : slots - 1] += shares[made];
            made += counts;
        }
    }
    return made;
}
