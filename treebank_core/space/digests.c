// BLAKE2b (RFC 7693) with a digest of 8 bytes, of four rows at a time; see digests.py.
#include "../compiled/loops.h"

enum { ROWS = 4, BLOCK = 16, ROUNDS = 12 };
typedef uint64_t Words __attribute__((vector_size(8 * ROWS)));

static const uint64_t START[8] = {0x6A09E667F3BCC908, 0xBB67AE8584CAA73B, 0x3C6EF372FE94F82B, 0xA54FF53A5F1D36F1,
                                  0x510E527FADE682D1, 0x9B05688C2B3E6C1F, 0x1F83D9ABFB41BD6B, 0x5BE0CD19137E2179};
static const uint64_t SETTINGS = 0x01010008;  // no tree, no key, 8 bytes
// The order in which each round takes the block's words, one in each hexadecimal digit.
static const uint64_t ORDER[10] = {0x0123456789ABCDEF, 0xEA489FD61C02B753, 0xB8C052FDAE367194, 0x7931DCBE265A40F8,
                                   0x905724AFE1BC683D, 0x2C6A0B834D75FE19, 0xC51FED4A0763928B, 0xDB7EC13950F4862A,
                                   0x6FE9B308C2D714A5, 0xA2847615FB9E3CD0};

INLINE Words rotated(Words x, int bits) { return x >> bits | x << (64 - bits); }

INLINE void compress(Words state[8], const Words block[BLOCK], uint64_t bytes, bool last) {
    Words v[16];
    for (int k = 0; k < 8; k++) v[k] = state[k], v[k + 8] = (Words){0} + START[k];
    v[12] ^= bytes, v[14] ^= -(uint64_t)last;
#pragma GCC unroll 12
    for (int round = 0; round < ROUNDS; round++) {
        UNROLL
        for (int k = 0; k < 8; k++) {  // four columns, and then four diagonals
            int slant = k / 4, words = ORDER[round % 10] >> (56 - 8 * k) & 255;
            int a = k % 4, b = 4 + (k + slant) % 4, c = 8 + (k + 2 * slant) % 4, d = 12 + (k + 3 * slant) % 4;
            v[a] += v[b] + block[words / 16], v[d] = rotated(v[d] ^ v[a], 32);
            v[c] += v[d], v[b] = rotated(v[b] ^ v[c], 24);
            v[a] += v[b] + block[words % 16], v[d] = rotated(v[d] ^ v[a], 16);
            v[c] += v[d], v[b] = rotated(v[b] ^ v[c], 63);
        }
    }
    for (int k = 0; k < 8; k++) state[k] ^= v[k] ^ v[k + 8];
}

LOOP void row_digests(Size count, Size width, const double table[count][width], Size digests[count]) {
    for (Size first = 0; first < count; first += ROWS) {
        Size rows = MIN(ROWS, count - first);
        Words state[8];
        for (int k = 0; k < 8; k++) state[k] = (Words){0} + START[k];
        state[0] ^= SETTINGS;
        for (Size start = 0; start < width; start += BLOCK) {
            Size end = MIN(start + BLOCK, width);
            Words block[BLOCK] = {0};
            for (Size row = 0; row < rows; row++)
                for (Size k = start; k < end; k++) {
                    union { double value; uint64_t bits; } both = {table[first + row][k]};
                    block[k - start][row] = both.bits;
                }
            compress(state, block, 8 * end, end == width);
        }
        for (Size row = 0; row < rows; row++) digests[first + row] = (Size)state[0][row];
    }
}
