// See tangent.py.
#include "../compiled/loops.h"

LOOP void whiten(Size count, Size per_wave, Size nodes, const double changes[count][per_wave][2][nodes],
                 const double amplitudes[count][nodes], const double weights[count][nodes],
                 const double frequency[nodes], double vectors[count][per_wave][2][nodes]) {
    double root[nodes], unit[nodes], lag[nodes];
    for (Size row = 0; row < count; row++) {
        double power = 0, middle = 0, spread = 0;
        for (Size k = 0; k < nodes; k++) {
            root[k] = sqrt(weights[row][k]);
            unit[k] = root[k] * amplitudes[row][k];
            power += unit[k] * unit[k];
            middle += unit[k] * unit[k] * frequency[k];
        }
        double scale = 1 / sqrt(power);
        for (Size k = 0; k < nodes; k++) {
            root[k] *= scale, unit[k] *= scale;
            lag[k] = unit[k] * (frequency[k] - middle / power);
            spread += lag[k] * lag[k];
        }
        for (Size at = 0; at < per_wave; at++) {
            const double(*change)[nodes] = changes[row][at];
            double norm = 0, phase = 0, time = 0;
            for (Size k = 0; k < nodes; k++) {
                norm += change[0][k] * root[k] * unit[k];
                phase += change[1][k] * unit[k] * unit[k];
                time += change[1][k] * unit[k] * lag[k];
            }
            time /= spread;
            for (Size k = 0; k < nodes; k++) {
                vectors[row][at][0][k] = change[0][k] * root[k] - norm * unit[k];
                vectors[row][at][1][k] = (change[1][k] - phase) * unit[k] - time * lag[k];
            }
        }
    }
}
