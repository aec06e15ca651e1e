/* LMS with 128-bit products: x, d, e in sWORD/(WORD-1), w and gain in sWORD/(WORD-2), exact sums. */
#include "fixed.h"

void run(const int64_t *restrict x, const int64_t *restrict d, int64_t *restrict e, long n) {
    int64_t w[TAPS] = {0};
    for (long t = 0; t < n; t++) {
        const int64_t *u = x + n - 1 - t;
        __int128 acc = 0;
        for (int k = 0; k < TAPS; k++) acc += (__int128)w[k] * u[k];
        int64_t y = sat128(ROUND(acc, WORD - 2), WORD);
        e[t] = sat(d[t] - y, WORD);
        int64_t gain = ROUND((__int128)MU * e[t], WORD - 1);
        /* With mu under 1, neither `gain` nor `update` can overflow. */
        for (int k = 0; k < TAPS; k++) w[k] = sat(w[k] + (int64_t)ROUND((__int128)gain * u[k], WORD - 1), WORD);
    }
}
