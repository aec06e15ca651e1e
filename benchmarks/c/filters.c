/* Fixed filters of 16-bit words, from doubles to doubles, a block at a time so that all stays in the cache.
 *
 * With SECTIONS, that many biquads in direct form I. Otherwise a FIR of TAPS, behind a CIC of order 3 if
 * RATE_BITS is given. `words` has the coefficients. Signals are s16/15, rounded half up and saturated.
 */
#include <math.h>
#include <string.h>

#include "fixed.h"

enum { BLOCK = 2048 };

static inline void to_words(const double *restrict x, int16_t *restrict u, long n) {
    for (long t = 0; t < n; t++) {
        double word = __builtin_floor(x[t] * 65536); /* with the half bit */
        word = word < -65536 ? -65536 : word;
        word = word > 65534 ? 65534 : word;
        u[t] = ((int32_t)word + 1) >> 1;
    }
}

static inline void to_doubles(const int32_t *restrict v, double *restrict y, long n) {
    for (long t = 0; t < n; t++) y[t] = v[t] * (1.0 / 32768);
}

#ifdef SECTIONS

void run(const double *restrict x, const int16_t *restrict words, double *restrict y, long n) {
    int16_t u[BLOCK] ALIGNED;
    int32_t v[BLOCK] ALIGNED;
    int64_t past[SECTIONS + 1][2] = {{0}}; /* a section's outputs are the next one's inputs */
    for (long first = 0; first < n; first += BLOCK) {
        long count = n - first < BLOCK ? n - first : BLOCK;
        to_words(x + first, u, count);
        for (long t = 0; t < count; t++) {
            int64_t in = u[t];
            for (int s = 0; s < SECTIONS; s++) {
                const int16_t *c = words + 5 * s; /* b0 b1 b2 a1 a2, in s16/14 */
                int64_t acc = c[1] * past[s][0] + c[2] * past[s][1] - c[4] * past[s + 1][1] + c[0] * in;
                past[s][1] = past[s][0], past[s][0] = in;
                in = sat(ROUND(acc - c[3] * past[s + 1][0], 14), 16);
            }
            past[SECTIONS][1] = past[SECTIONS][0], v[t] = past[SECTIONS][0] = in;
        }
        to_doubles(v, y + first, count);
    }
}

#else

/* The taps come reversed, and their magnitudes sum to under 2, so 32 bits hold the sum. */
static inline void fir(int16_t *restrict u, const int16_t *restrict h, double *restrict y, long n) {
    int32_t v[BLOCK] ALIGNED;
    for (long t = 0; t < n; t++) {
        int32_t acc = 0;
        for (int k = 0; k < TAPS; k++) acc += h[k] * u[t + 1 + k];
        v[t] = acc;
    }
    for (long t = 0; t < n; t++) v[t] = sat32((v[t] + (1 << 14)) >> 15, 16);
    to_doubles(v, y, n);
    memmove(u, u + n, TAPS * sizeof *u);
}

void run(const double *restrict x, const int16_t *restrict words, double *restrict y, long n) {
    int16_t u[TAPS + BLOCK] ALIGNED = {0};
#ifdef RATE_BITS
    int16_t fast[BLOCK] ALIGNED;
    uint32_t sums[3] = {0}, earlier[3] = {0};
#endif
    for (long first = 0; first < n; first += BLOCK) {
        long count = n - first < BLOCK ? n - first : BLOCK;
#ifdef RATE_BITS
        to_words(x + first, fast, count);
        for (long m = 0; m < count >> RATE_BITS; m++) {
            for (int k = 0; k < 1 << RATE_BITS; k++) sums[2] += sums[1] += sums[0] += fast[(m << RATE_BITS) + k];
            uint32_t comb = sums[2];
            for (int s = 0; s < 3; s++) {
                uint32_t difference = comb - earlier[s];
                earlier[s] = comb, comb = difference;
            }
            u[TAPS + m] = sat32(ROUND((int32_t)comb, 3 * RATE_BITS), 16);
        }
        fir(u, words, y + (first >> RATE_BITS), count >> RATE_BITS);
#else
        to_words(x + first, u + TAPS, count);
        fir(u, words, y + first, count);
#endif
    }
}

#endif
