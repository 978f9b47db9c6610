// One sweep of the annealing that halves a bank; see halves.py.
#include "../compiled/loops.h"

// The loss of a probe's best template that differs in color from its very best.
INLINE float loss(const bool color[], Size kept, const int32_t neighbors[kept], const float losses[]) {
    Size rank = 1;
    while (rank < kept && neighbors[rank] >= 0 && color[neighbors[rank]] == color[neighbors[0]]) rank++;
    return losses[rank];
}

// Flip each template in turn, if that adds less than its allowance to the losses of the probes that list it.
void LOOP(sweep_colors)(Size count, Size probe_count, Size kept, Size ranks, Size listed, bool color[count],
                        const int32_t neighbors[probe_count][kept], const float losses[probe_count][ranks],
                        const int32_t probes[listed], const Size ends[count], const double allowance[count]) {
    for (Size template = 0; template < count; template++) {
        double sum[2] = {0, 0};  // before the flip and after it
        for (int flipped = 0; flipped < 2; flipped++) {
            color[template] ^= flipped;
            for (Size at = template ? ends[template - 1] : 0; at < ends[template]; at++)
                sum[flipped] += loss(color, kept, neighbors[probes[at]], losses[probes[at]]);
        }
        color[template] ^= sum[1] - sum[0] >= allowance[template];
    }
}
