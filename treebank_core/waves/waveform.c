// Turn strain at twin nodes into amplitude, phase and their slopes; see waveform.py. There are four nodes or more.
#include "../compiled/doubles.h"

#define TURN (2 * M_PI)
enum { AMPLITUDE, PHASE, AMPLITUDE_SLOPE, PHASE_SLOPE };  // the rows of a wave
enum { FREQUENCY, SCALE, NEWTONIAN, FIRST_ORDER };        // f, the scale of an amplitude, f^(-5/3) and 1 / f
enum { NODE, TWIN };

#define ROUNDER 0x1.8p52  // beside which a double has no fraction
#define WHOLE_TURNS(angle) (TURN * (((angle) * (1 / TURN) + ROUNDER) - ROUNDER))

// At four nodes from `k` on: the amplitude and its slope, the phase within a turn, and the slope by f of what the two
// 1PN terms leave of the phase. The amplitude is zero where either twin is silent.
INLINE void read_twins(Size nodes, const Complex strain[nodes][2], const double powers[4][2][nodes], double term0,
                       double term1, double twin_offset, Size k, double wave[4][nodes]) {
    Doubles real[2], imag[2], size[2];
    UNROLL for (int twin = NODE; twin <= TWIN; twin++) {
        Complex a = strain[k][twin], b = strain[k + 1][twin], c = strain[k + 2][twin], d = strain[k + 3][twin];
        real[twin] = (Doubles){a.real, b.real, c.real, d.real} * FOUR(powers[SCALE][twin][k]);
        imag[twin] = (Doubles){a.imag, b.imag, c.imag, d.imag} * FOUR(powers[SCALE][twin][k]);
        size[twin] = roots(real[twin] * real[twin] + imag[twin] * imag[twin]);
    }
    Doubles step = -exact_arguments(real[TWIN] * real[NODE] + imag[TWIN] * imag[NODE],
                                    imag[TWIN] * real[NODE] - real[TWIN] * imag[NODE]);
    step -= term0 * (FOUR(powers[NEWTONIAN][TWIN][k]) - FOUR(powers[NEWTONIAN][NODE][k]));
    step -= term1 * (FOUR(powers[FIRST_ORDER][TWIN][k]) - FOUR(powers[FIRST_ORDER][NODE][k]));
    Doubles apart = FOUR(powers[FREQUENCY][TWIN][k]) - FOUR(powers[FREQUENCY][NODE][k]);
    Bits heard = (Bits)(size[NODE] > 0) & (Bits)(size[TWIN] > 0);
    FOUR(wave[AMPLITUDE][k]) = WHERE(heard, size[NODE], ALL(0));
    FOUR(wave[AMPLITUDE_SLOPE][k]) = WHERE(heard, (size[TWIN] - size[NODE]) * (1 / twin_offset), ALL(0));
    FOUR(wave[PHASE][k]) = -exact_arguments(real[NODE], imag[NODE]);
    FOUR(wave[PHASE_SLOPE][k]) = (step - WHOLE_TURNS(step)) / apart;
}

// The 1PN phase is taken off first. The trapezoid rule on the slopes of what remains predicts each node's phase from
// the last to well within a turn. Past a model's cutoff the prediction stands in for the phase.
// The phase_error is the rule's error in the first steps, where an inspiral's phase bends most.
void LOOP(unwrap_phases)(Size count, Size nodes, const Complex strain[count][nodes][2],
                         const double total_seconds[count], const double symmetric_ratio[count],
                         const double powers[4][2][nodes], double twin_offset, double waves[count][4][nodes],
                         double phase_error[count]) {
    const double *frequency = powers[FREQUENCY][NODE];
    const double *newtonian = powers[NEWTONIAN][NODE], *first_order = powers[FIRST_ORDER][NODE];
    for (Size row = 0; row < count && nodes >= WIDTH; row++) {
        double eta = symmetric_ratio[row], time = M_PI * total_seconds[row];
        double term0 = 3 / (128 * eta) * pow(time, -5. / 3);
        double term1 = 3 / (128 * eta) * (3715. / 756 + 55. / 9 * eta) / time;
        for (Size k = 0; k < nodes; k += WIDTH)
            read_twins(nodes, strain[row], powers, term0, term1, twin_offset, MIN(k, nodes - WIDTH), waves[row]);
        double *amplitude = waves[row][AMPLITUDE], *phase = waves[row][PHASE], *slope = waves[row][PHASE_SLOPE];
        double rest = 0, delay = 0, bend = 0;
        phase_error[row] = 0;
        for (Size k = 0; k < nodes; k++) {
            double width = k ? frequency[k] - frequency[k - 1] : 0;
            double known0 = term0 * newtonian[k], known1 = term1 * first_order[k], known = known0 + known1;
            if (amplitude[k] > 0) {
                double wrapped = phase[k] - known;
                if (k == 2) phase_error[row] = fabs(slope[k] - delay - bend) * width / 12;
                rest = wrapped + WHOLE_TURNS(rest + ((delay + slope[k]) / 2 * width - wrapped));
                bend = slope[k] - delay, delay = slope[k];
            } else {
                rest += delay * width;
            }
            phase[k] = known + rest;
            slope[k] = delay * frequency[k] - 5. / 3 * known0 - known1;
        }
    }
}
