// Pulls, and their whitened form; see moves.py. The nodes number a multiple of eight.
#include "../../matching/match.h"

// A template's *frame* is what tangent.py works out for a wave: it frees a change of norm, phase and time.
enum { ROOT, UNIT, SHIFT };

// Add some signals, normalized and aligned in time and phase, to their templates' real and imaginary sums.
void LOOP(add_smooth_pulls)(Size signals, Size nodes, Size count, Size bank, Size pulled,
                            const float waves[signals][2][nodes], const Size rows[count], const Size templates[count],
                            const double strengths[count], const float filters[bank][5][nodes],
                            float pulls[pulled][2][nodes]) {
    for (Size at = 0; at < count; at++) {
        const float(*wave)[nodes] = waves[rows[at]], (*filter)[nodes] = filters[templates[at]];
        float(*pull)[nodes] = pulls[templates[at]];
        Line line = fit_line(nodes, wave, filter);
        Vector norm = {1e-30f};
        for (Size k = 0; k < nodes; k += LANES)
            norm += AT(filter[WEIGHT][k]) * AT(wave[AMPLITUDE][k]) * AT(wave[AMPLITUDE][k]);
        float scale = (float)strengths[at] / sqrtf(total(norm)[0]);
        for (Size k = 0; k < nodes; k += LANES) {
            Vector cosine, sine, amplitude = scale * AT(wave[AMPLITUDE][k]);
            residual(nodes, wave, filter, line, k, &cosine, &sine);
            AT(pull[0][k]) += amplitude * cosine, AT(pull[1][k]) += amplitude * sine;
        }
    }
}

// Whiten a change of amplitude and phase, and take off its parts along a change of norm, phase and time.
INLINE void flatten(Size nodes, const float frame[3][nodes], float change[2][nodes]) {
    Vector norm = {0}, phase = {0}, time = {0};
    for (Size k = 0; k < nodes; k += LANES) {
        Vector unit = AT(frame[UNIT][k]), along = AT(change[0][k]) *= AT(frame[ROOT][k]);
        Vector across = AT(change[1][k]) *= unit;
        norm += along * unit, phase += across * unit, time += across * AT(frame[SHIFT][k]);
    }
    norm = total(norm), phase = total(phase), time = total(time);
    for (Size k = 0; k < nodes; k += LANES) {
        AT(change[0][k]) -= norm * AT(frame[UNIT][k]);
        AT(change[1][k]) -= phase * AT(frame[UNIT][k]) + time * AT(frame[SHIFT][k]);
    }
}

// Find each template's frame, turn its pull into a goal, and its derivatives, in place, into a Jacobian.
void LOOP(frame_moves)(Size count, Size axes, Size nodes, const float waves[count][2][nodes],
                       const float weights[count][nodes], const float frequency[nodes],
                       const float pulls[count][2][nodes], float derivatives[count][axes][2][nodes],
                       float frames[count][3][nodes], float goals[count][2][nodes]) {
    for (Size row = 0; row < count; row++) {
        const float *amplitude = waves[row][AMPLITUDE];
        float(*frame)[nodes] = frames[row], power = 0, middle = 0, spread = 0;
#pragma omp simd reduction(+ : power, middle)
        for (Size k = 0; k < nodes; k++) {
            float share = weights[row][k] * amplitude[k] * amplitude[k];
            power += share, middle += share * frequency[k];
        }
        float size = sqrtf(power), faint = 1e-3f * fabsf(amplitude[0]);
        middle /= power;
#pragma omp simd reduction(+ : spread)
        for (Size k = 0; k < nodes; k++) {
            frame[ROOT][k] = sqrtf(weights[row][k]) * (1 / size);
            frame[UNIT][k] = frame[ROOT][k] * amplitude[k];
            frame[SHIFT][k] = frame[UNIT][k] * (frequency[k] - middle);
            spread += frame[SHIFT][k] * frame[SHIFT][k];
            goals[row][0][k] = pulls[row][0][k] * size;
            goals[row][1][k] = pulls[row][1][k] * size / (fabsf(amplitude[k]) + faint);
        }
        for (Size k = 0; k < nodes; k += LANES) AT(frame[SHIFT][k]) *= 1 / sqrtf(spread);
        flatten(nodes, frame, goals[row]);
        for (Size axis = 0; axis < axes; axis++) flatten(nodes, frame, derivatives[row][axis]);
    }
}

// Find how far each trial is from its template's wave.
void LOOP(measure_moves)(Size count, Size nodes, const float waves[count][2][nodes],
                         const float trials[count][2][nodes], const float frames[count][3][nodes],
                         float reached[count][2][nodes]) {
    for (Size row = 0; row < count; row++) {
        for (int part = 0; part < 2; part++)
            for (Size k = 0; k < nodes; k += LANES)
                AT(reached[row][part][k]) = AT(trials[row][part][k]) - AT(waves[row][part][k]);
        flatten(nodes, frames[row], reached[row]);
    }
}
