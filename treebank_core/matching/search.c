// The best templates of each signal, tried in order of their distance in a projection; see search.py.
#include "../compiled/keys.h"
#include "match.h"

enum { COMPONENTS = LANES };
enum { USUAL_NODES = 32 };  // for which the loops are unrolled

// Fill in a signal's point, and return its zone.
INLINE Size project(Size nodes, Size zones, const float wave[2][nodes], const float weights[2][nodes],
                    const float projection[zones][COMPONENTS][nodes], Vector *point) {
    Size zone = 0;
    if (zones > 1) {
        Vector power = {1e-30f}, position = {0};
        UNROLL for (Size k = 0; k < nodes; k += LANES) {
            Vector square = AT(wave[AMPLITUDE][k]) * AT(wave[AMPLITUDE][k]);
            power += AT(weights[0][k]) * square, position += AT(weights[1][k]) * square;
        }
        float place = total(position)[0] / total(power)[0];
        zone = place > 0 ? MIN(place, zones - 1) : 0;
    }
    Vector parts[COMPONENTS] = {{0}};
    for (Size k = 0; k < nodes; k += LANES)
        UNROLL for (int c = 0; c < COMPONENTS; c++) parts[c] += AT(projection[zone][c][k]) * AT(wave[WAVE_PHASE][k]);
    *point = sums(parts);
    return zone;
}

// List the blocks of eight templates that come within a radius of a point in the first two components.
INLINE Size blocks_near(Size columns, const float lefts[columns], const float bottoms[columns][LANES], Vector point,
                        float radius, Size blocks[]) {
    Size column = 0, count = 0;
    for (Size size = columns; size > 1; size -= size / 2)  // a binary search for the first column within reach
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
    float slack, reach, horizon, enough, sure, haste, hasty_under, guess;
    const float *lefts, (*bottoms)[LANES], (*places)[COMPONENTS][LANES];  // each zone's, one after another
    const Size *order;
} Index;

// One signal's way down its candidates. They are ranked a ring of distances at a time, since most need only the first.
typedef struct {
    Vector point;
    Line line;
    Size row, column, tries, count, template, *blocks;  // `column` is its zone's first
    Integers *keys;
    float outer, limit;
    int32_t key, mask;
    bool tried;  // whether the candidate with that key was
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
        rank_ring(index, walk, walk->outer, 3 * walk->outer);
    }
    Size block = walk->column * LANES + walk->blocks[(walk->key & walk->mask) / LANES];
    walk->template = index->order[block * LANES + walk->key % LANES];
    return key_distance(walk->key, walk->mask) <= walk->limit;
}

// Each step is taken for many signals in turn. One alone would leave the processor waiting on its sums and on memory.
INLINE void search(const Index *index, Size nodes, Size kept, const float waves[][2][nodes],
                   const float filters[][5][nodes], Size count, Walk *walks[], Size templates[][kept],
                   float mismatches[][kept]) {
    for (Size at = 0; at < count; at++) rank_ring(index, walks[at], 0, 1.5f * index->reach * index->haste);
    for (float sure = index->sure; count; sure = 0) {
        Size going = 0;
        for (Size at = 0; at < count; at++) {
            Walk *walk = walks[going] = walks[at];
            if (!(walk->tried = advance(index, walk))) continue;
            float distance = key_distance(walk->key, walk->mask);
            bool is_sure = distance < sure;
            if (sure) {  // the template and its distance if it is sure, and else -1 and 1
                templates[walk->row][0] = (walk->template + 1) * is_sure - 1;
                mismatches[walk->row][0] = 1 - (1 - distance) * is_sure;
            }
            going += !is_sure;
        }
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
            // A poor match has a distance far above its mismatch, as the cosine saturates.
            float best = mismatches[walk->row][0], limit = index->slack * best * (1 + 10 * best);
            limit = MAX(limit, index->reach) * (best < index->hasty_under ? index->haste : 1);
            walk->limit = MIN(limit, index->horizon);
            count += (--walk->tries > 0) & (best >= index->enough);
        }
    }
}

// `blocks` and `keys` are scratch for so many signals `together`, with room for all the blocks and a column more.
void LOOP(nearest_templates)(Size count, Size nodes, Size bank, Size zones, Size columns, Size block_count, Size slots,
                             Size together, Size room, Size kept, const float waves[count][2][nodes],
                             const float filters[bank][5][nodes], const float weights[2][nodes],
                             const float projection[zones][8][nodes], const float lefts[zones][columns],
                             const float bottoms[zones][columns][8], const float places[zones][block_count][8][8],
                             const Size order[zones][slots], Size most_tries, float slack, float reach, float horizon,
                             float enough, float sure, float haste, float hasty_under, float guess,
                             Size blocks[together][room], float keys[together][room][8], Size templates[count][kept],
                             float mismatches[count][kept]) {
    Index index = {columns, MIN(most_tries, bank), slack, reach, horizon, enough, sure, haste, hasty_under, guess,
                   *lefts, *bottoms, *places, *order};
    Walk all[together], *walks[together];
    for (Size row = 0; row < count; row++)
        for (Size rank = 0; rank < kept; rank++) templates[row][rank] = -1, mismatches[row][rank] = 1;
    for (Size start = 0; start < count && index.most_tries; start += together) {
        Size size = MIN(together, count - start);
        for (Size at = 0; at < size; at++) {
            Walk *walk = walks[at] = &all[at];
            walk->row = start + at, walk->tries = index.most_tries, walk->limit = horizon;
            walk->blocks = blocks[at], walk->keys = (Integers *)keys[at];
            const float(*wave)[nodes] = waves[walk->row];
            Size zone = nodes == USUAL_NODES ? project(USUAL_NODES, zones, wave, weights, projection, &walk->point)
                                             : project(nodes, zones, wave, weights, projection, &walk->point);
            walk->column = zone * columns;
        }
        if (nodes == USUAL_NODES) search(&index, USUAL_NODES, kept, waves, filters, size, walks, templates, mismatches);
        else search(&index, nodes, kept, waves, filters, size, walks, templates, mismatches);
        for (Size at = 0; at < size && guess && kept > 1; at++) {
            const Walk *walk = &all[at];
            int32_t key = walk->tried ? next_key(walk->count, walk->keys, walk->key) : walk->key;
            if (key != NO_KEY && templates[walk->row][1] < 0)
                mismatches[walk->row][1] = guess * key_distance(key, walk->mask);
        }
    }
}
