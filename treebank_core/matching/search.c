// The best templates of each signal, tried in order of their distance in a projection; see search.py.
#include "../compiled/keys.h"
#include "match.h"

enum { COMPONENTS = LANES };
enum { USUAL_NODES = 32 };  // for which the loops are unrolled
#define FIRST_RING 1.5f  // times the least distance: the candidates that are ranked first
#define NEXT_RING 3      // times the distance of the ring before
#define SATURATION 10    // a poor match has a distance far above its mismatch, as the cosine levels off

// Fill in a signal's point, and return its group.
INLINE Size project(Size nodes, Size groups, const float wave[2][nodes], const float weights[2][nodes],
                    const float projection[groups][COMPONENTS][nodes], Vector *point) {
    Size group = 0;
    if (groups > 1) {
        Vector power = {1e-30f}, position = {0};
        UNROLL for (Size k = 0; k < nodes; k += LANES) {
            Vector square = AT(wave[AMPLITUDE][k]) * AT(wave[AMPLITUDE][k]);
            power += AT(weights[0][k]) * square, position += AT(weights[1][k]) * square;
        }
        float place = total(position)[0] / total(power)[0];
        group = place > 0 ? MIN(place, groups - 1) : 0;
    }
    Vector parts[COMPONENTS] = {{0}};
    for (Size k = 0; k < nodes; k += LANES)
        UNROLL for (int c = 0; c < COMPONENTS; c++) parts[c] += AT(projection[group][c][k]) * AT(wave[WAVE_PHASE][k]);
    *point = sums(parts);
    return group;
}

// List the blocks of eight templates that come within a radius of a point in the first two components.
INLINE Size blocks_near(Size columns, const float lefts[columns], const float bottoms[columns][LANES], Vector point,
                        float radius, Size blocks[]) {
    Size column = 0, count = 0;
    for (Size size = columns; size > 1; size -= size / 2)  // a binary search for the first column within least_distance
        column += lefts[column + size / 2] < point[0] - radius ? size / 2 : 0;
    for (; column < columns && lefts[column] <= point[0] + radius; column++) {
        int under = count_lanes(AT(bottoms[column][0]) < point[1] - radius), first = MAX(under - 1, 0);
        int end = count_lanes(AT(bottoms[column][0]) <= point[1] + radius);
        UNROLL for (int at = 0; at < LANES; at++) blocks[count + at] = column * LANES + first + at;
        count += end - first;
    }
    return count;
}

typedef struct {
    Size columns, most_tries;
    float beyond_best, least_distance, most_distance, good_enough;
    const float *lefts, (*bottoms)[LANES], (*places)[COMPONENTS][LANES];  // each group's, one after another
    const Size *order;
} Index;

// One signal's way down its candidates. They are ranked a ring of distances at a time, since most need only the first.
typedef struct {
    Vector point;
    Line line;
    Size row, column, tries, count, template, *blocks;  // `column` is its group's first
    Integers *keys;
    float outer, limit;
    int32_t key, mask;
} Walk;

// Make the keys of the candidates whose squared distance from the signal is from `inner` up to `outer`.
INLINE void rank_ring(const Index *index, Walk *walk, float inner, float outer) {
    Size first = walk->column;
    Vector point = walk->point;
    Size count =
        blocks_near(index->columns, index->lefts + first, index->bottoms + first, point, sqrtf(outer), walk->blocks);
    int32_t mask = place_mask(count * LANES);
    for (Size at = 0; at < count; at++) {
        Vector halves[2] = {{0}};
        UNROLL for (int c = 0; c < COMPONENTS; c++) {
            Vector step = AT(index->places[first * LANES + walk->blocks[at]][c][0]) - point[c];
            halves[c % 2] += step * step;
        }
        Vector distance = halves[0] + halves[1];
        walk->keys[at] = make_keys(distance, (distance >= inner) & (distance < outer), at * LANES, mask);
    }
    walk->count = count, walk->mask = mask, walk->key = -1, walk->outer = outer;
}

// Go on to the next candidate, if there is one within the limit.
INLINE bool advance(const Index *index, Walk *walk) {
    while ((walk->key = next_key(walk->count, walk->keys, walk->key)) == NO_KEY) {
        if (!(walk->outer < walk->limit)) return false;
        rank_ring(index, walk, walk->outer, NEXT_RING * walk->outer);
    }
    Size block = walk->column * LANES + walk->blocks[(walk->key & walk->mask) / LANES];
    walk->template = index->order[block * LANES + walk->key % LANES];
    return key_distance(walk->key, walk->mask) <= walk->limit;
}

// Each step is taken for many signals in turn. One alone would leave the processor waiting on its sums and on memory.
INLINE void search(const Index *index, Size nodes, Size kept, const float waves[][2][nodes],
                   const float filters[][5][nodes], Size count, Walk *walks[], Size templates[][kept],
                   float mismatches[][kept]) {
    for (Size at = 0; at < count; at++) rank_ring(index, walks[at], 0, FIRST_RING * index->least_distance);
    while (count) {
        Size going = 0;
        for (Size at = 0; at < count; at++) going += advance(index, walks[going] = walks[at]);
        for (Size at = 0; at < going; at++)
            walks[at]->line = fit_line(nodes, waves[walks[at]->row], filters[walks[at]->template]);
        float found[going + 1];
        for (Size at = 0; at < going; at++) {
            Overlap pair = overlap(nodes, waves[walks[at]->row], filters[walks[at]->template], walks[at]->line);
            found[at] = 1 - sqrtf(pair.promised / pair.norm);
        }
        count = 0;
        for (Size at = 0; at < going; at++) {
            Walk *walk = walks[count] = walks[at];
            keep_best(kept, templates[walk->row], mismatches[walk->row], walk->template, found[at]);
            float best = mismatches[walk->row][0], limit = index->beyond_best * best * (1 + SATURATION * best);
            walk->limit = CLIP(limit, index->least_distance, index->most_distance);
            count += (--walk->tries > 0) & (best >= index->good_enough);
        }
    }
}

// `blocks` and `keys` are scratch for so many signals `together`, with room for all the blocks and a column more.
void LOOP(nearest_templates)(Size count, Size nodes, Size bank, Size groups, Size columns, Size block_count, Size slots,
                             Size together, Size room, Size kept, const float waves[count][2][nodes],
                             const float filters[bank][5][nodes], const float weights[2][nodes],
                             const float projection[groups][8][nodes], const float lefts[groups][columns],
                             const float bottoms[groups][columns][8], const float places[groups][block_count][8][8],
                             const Size order[groups][slots], Size most_tries, float beyond_best, float least_distance,
                             float most_distance, float good_enough, Size blocks[together][room],
                             float keys[together][room][8], Size templates[count][kept],
                             float mismatches[count][kept]) {
    Index index = {columns, MIN(most_tries, bank), beyond_best, least_distance, most_distance, good_enough,
                   *lefts, *bottoms, *places, *order};
    Walk all[together], *walks[together];
    for (Size row = 0; row < count; row++)
        for (Size rank = 0; rank < kept; rank++) templates[row][rank] = -1, mismatches[row][rank] = 1;
    for (Size start = 0; start < count && index.most_tries; start += together) {
        Size size = MIN(together, count - start);
        for (Size at = 0; at < size; at++) {
            Walk *walk = walks[at] = &all[at];
            walk->row = start + at, walk->tries = index.most_tries, walk->limit = most_distance;
            walk->blocks = blocks[at], walk->keys = (Integers *)keys[at];
            const float(*wave)[nodes] = waves[walk->row];
            Size group = nodes == USUAL_NODES ? project(USUAL_NODES, groups, wave, weights, projection, &walk->point)
                                             : project(nodes, groups, wave, weights, projection, &walk->point);
            walk->column = group * columns;
        }
        if (nodes == USUAL_NODES) search(&index, USUAL_NODES, kept, waves, filters, size, walks, templates, mismatches);
        else search(&index, nodes, kept, waves, filters, size, walks, templates, mismatches);
    }
}
