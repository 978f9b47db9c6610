// Interval arithmetic on a region's cuts; see bounds.py.
#include "box.h"

#define PAD 1e-13     // a computed bound moves outward by this, to stay clear of rounding
#define SLIVER 1e-11  // a box thinner than this only touches the region at a face, which a neighbor holds
enum { MASS_RATIO, TOTAL_MASS, CHIRP_MASS };  // the rows of the cuts
enum { NEUTRON_STAR, BLACK_HOLE };

INLINE double fifth_power(double x) { return x * ((x * x) * (x * x)); }

INLINE double chirp_to_the_fifth(double mass1, double mass2) {
    double product = mass1 * mass2;
    return product * (product * product) / (mass1 + mass2);
}

// Shrink the masses, and tell whether any are left.
static bool shrink_masses(Box *box, const double cuts[3][2], Range log_ratio, const bool is_free[2]) {
    double low1 = box->low[LOG_MASS1], high1 = box->high[LOG_MASS1];
    double low2 = box->low[LOG_MASS2], high2 = box->high[LOG_MASS2];
    double light1 = pow(10, low1), light2 = pow(10, low2), heavy1 = pow(10, high1), heavy2 = pow(10, high2);
    double least_total = cuts[TOTAL_MASS][LOW], most_total = cuts[TOTAL_MASS][HIGH];
    if (light1 + light2 > most_total * (1 + PAD) || heavy1 + heavy2 < least_total * (1 - PAD)) return false;
    if (chirp_to_the_fifth(light1, light2) > fifth_power(cuts[CHIRP_MASS][HIGH]) * (1 + PAD)) return false;
    if (chirp_to_the_fifth(heavy1, heavy2) < fifth_power(cuts[CHIRP_MASS][LOW]) * (1 - PAD)) return false;
    if (heavy1 + heavy2 > most_total) {
        high1 = fmin(high1, log10(MAX(most_total - light2, light1)) + PAD);
        high2 = fmin(high2, log10(MAX(most_total - light1, light2)) + PAD);
    }
    if (light1 + light2 < least_total) {
        low1 = fmax(low1, log10(MAX(least_total - heavy2, light1)) - PAD);
        low2 = fmax(low2, log10(MAX(least_total - heavy1, light2)) - PAD);
    }
    // After these two lines the box's center has mass1 >= mass2.
    low1 = MAX(low1, low2 + log_ratio.low), high1 = MIN(high1, high2 + log_ratio.high);
    low2 = MAX(low2, low1 - log_ratio.high), high2 = MIN(high2, high1 - log_ratio.low);
    Range masses[2] = {{low1, high1}, {low2, high2}};
    for (int axis = LOG_MASS1; axis <= LOG_MASS2; axis++) {
        if (masses[axis].high - masses[axis].low < (is_free[axis] ? SLIVER : -PAD)) return false;
        if (is_free[axis]) box->low[axis] = masses[axis].low, box->high[axis] = masses[axis].high;
    }
    return true;
}

// Bound chi_eff over a range of log10 mass ratio. It is linear in the heavier body's share of the mass.
static Range mean_spin_range(Range spin1, Range spin2, Range log_ratio) {
    if (spin1.low == spin2.low && spin1.high == spin2.high) return spin1;
    double least = 1 / (1 + pow(10, -log_ratio.low)) - PAD, most = 1 / (1 + pow(10, -log_ratio.high)) + PAD;
    double down = spin1.low - spin2.low, up = spin1.high - spin2.high;
    return (Range){spin2.low + MIN(least * down, most * down), spin2.high + MAX(least * up, most * up)};
}

// Find the part of a box's range of one mass that is of one kind, and tell whether there is any.
INLINE bool masses_of_kind(const Box *box, int axis, int kind, double log_ns, Range *part) {
    double low = box->low[axis], high = box->high[axis];
    *part = kind == BLACK_HOLE ? (Range){MAX(low, log_ns), high} : (Range){low, MIN(high, log_ns)};
    return kind == BLACK_HOLE ? high >= log_ns : low < log_ns;
}

// Shrink chi_eff, perhaps to nothing. Returns the width of the range that the masses allow it.
static double shrink_spin(Box *box, const double spins[2][2][2], double log_ns, Range log_ratio) {
    Range kept = {INFINITY, -INFINITY}, widest = kept, mass1, mass2;
    for (int kind1 = NEUTRON_STAR; kind1 <= BLACK_HOLE; kind1++)
        for (int kind2 = NEUTRON_STAR; kind2 <= kind1; kind2++) {
            if (!masses_of_kind(box, LOG_MASS1, kind1, log_ns, &mass1)) continue;
            if (!masses_of_kind(box, LOG_MASS2, kind2, log_ns, &mass2)) continue;
            Range ratio = {MAX(mass1.low - mass2.high, log_ratio.low), MIN(mass1.high - mass2.low, log_ratio.high)};
            Range spin1 = {spins[0][kind1][LOW], spins[0][kind1][HIGH]};
            Range spin2 = {spins[1][kind2][LOW], spins[1][kind2][HIGH]};
            if (ratio.low > ratio.high + PAD || spin1.low > spin1.high || spin2.low > spin2.high) continue;
            Range allowed = mean_spin_range(spin1, spin2, ratio);
            Range inside = {MAX(allowed.low, box->low[CHI_EFF]), MIN(allowed.high, box->high[CHI_EFF])};
            bool fixed = spin1.low == spin1.high && spin2.low == spin2.high;
            if (!(inside.high - inside.low >= (fixed ? 0 : SLIVER))) continue;
            kept = (Range){MIN(kept.low, inside.low), MAX(kept.high, inside.high)};
            if (!fixed) widest = (Range){MIN(widest.low, allowed.low), MAX(widest.high, allowed.high)};
        }
    box->low[CHI_EFF] = kept.low, box->high[CHI_EFF] = kept.high;
    return MAX(widest.high - widest.low, 0);
}

// Tighten each box that touches the region, in place: its masses first, and then the chi_eff that those allow.
void LOOP(shrink_boxes)(Size count, const double cuts[3][2], const bool is_free[2], const double spins[2][2][2],
                        double log_ns, double bounds[count][2][3], bool touching[count], double spin_width[count]) {
    Range log_ratio = {fmax(log10(cuts[MASS_RATIO][LOW]) - PAD, 0), log10(cuts[MASS_RATIO][HIGH]) + PAD};
    for (Size row = 0; row < count; row++) {
        Box box = BOX(bounds[row]);
        bool has_masses = shrink_masses(&box, cuts, log_ratio, is_free);
        spin_width[row] = has_masses ? shrink_spin(&box, spins, log_ns, log_ratio) : 0;
        touching[row] = has_masses && box.low[CHI_EFF] <= box.high[CHI_EFF];
        if (touching[row]) BOX(bounds[row]) = box;
    }
}
