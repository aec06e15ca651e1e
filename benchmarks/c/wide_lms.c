/* LMS with 128-bit products: x, d, e in sWORD/(WORD-1), and every other point in sWORD/(WORD-2). */
#include "fixed.h"

/* A sum of 32 words needs five more bits. */
#if WORD <= 58
typedef int64_t carry;
#define FIT(value) sat(value, WORD)
#else
typedef __int128 carry;
#define FIT(value) sat128(value, WORD)
#endif

void run(const int64_t *restrict x, const int64_t *restrict d, int64_t *restrict e, long n) {
    int64_t w[TAPS] = {0};
    for (long t = 0; t < n; t++) {
        const int64_t *u = x + n - 1 - t;
        carry acc = 0;
        for (int k = 0; k < TAPS; k++) acc += (int64_t)FIT(ROUND((__int128)w[k] * u[k], WORD - 1));
        e[t] = FIT(d[t] - (carry)FIT(2 * FIT(acc)));
        /* With mu under 1, neither `gain` nor `update` can overflow. */
        int64_t gain = ROUND((__int128)MU * e[t], WORD - 1);
        for (int k = 0; k < TAPS; k++) w[k] = FIT((carry)w[k] + (int64_t)ROUND((__int128)gain * u[k], WORD - 1));
    }
}
