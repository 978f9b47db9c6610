// Smooth waves as vectors; see rivals.py.
#include "../compiled/complexes.h"
#include "../matching/match.h"

enum { TIME_STEPS = 2 };

// Give amplitudes the phases of some rows of the waves, less a filter's, at the time and phase that match it best.
void LOOP(align_rivals)(Size wave_count, Size nodes, Size count, const float waves[wave_count][2][nodes],
                        const Size rows[count], const float amplitudes[count][nodes], const float filter[5][nodes],
                        Complex64 vectors[count][nodes]) {
    for (Size at = 0; at < count; at++) {
        Line line = fit_line(nodes, waves[rows[at]], filter);
        for (int step = 0; step < TIME_STEPS; step++) line.time += overlap(nodes, waves[rows[at]], filter, line).step;
        for (Size k = 0; k < nodes; k += LANES) {
            Vector amplitude = AT(amplitudes[at][k]), cosine, sine;
            residual(nodes, waves[rows[at]], filter, line, k, &cosine, &sine);
            store_complexes((Complexes){amplitude * cosine, amplitude * sine}, vectors[at] + k);
        }
    }
}
