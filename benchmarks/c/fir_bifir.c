/* FIR-BIFIR (250, 31, 4) at constant steps: x, d, e in s18/15, tail.u in s18/15, coefficients in
 * s24/22, and products and sums in s21/19. */
#include <string.h>

#include "fixed.h"

enum { HEAD = 31, FACTOR = 4, TAIL = 55, SPAN = FACTOR * TAIL, ROOM = 1024 };

static inline int64_t filter(const int32_t *w, const int32_t *u, int taps, int stride) {
    int64_t sum = 0;
    for (int k = 0; k < taps; k++) sum += sat(ROUND((int64_t)w[k] * u[k * stride], 18), 21);
    return sum;
}

static inline void update(int32_t *restrict w, const int32_t *restrict u, int taps, int stride, int64_t gain) {
    for (int k = 0; k < taps; k++) w[k] = sat32(w[k] + (int32_t)ROUND(gain * u[k * stride], 15), 24);
}

void run(const int32_t *restrict x, const int32_t *restrict d, int32_t *restrict e, long n) {
    int32_t head[HEAD] = {0}, tail[TAIL] = {0}, line[ROOM + SPAN] = {0}, *f = line + ROOM;
    for (long t = 0; t < n; t++) {
        const int32_t *u = x + n - 1 - t, *v = u + HEAD - (FACTOR - 1);
        if (f == line) f = memmove(line + ROOM, line, SPAN * sizeof *line);
        int64_t older = 4 * v[3] + 3 * v[4] + 2 * v[5] + v[6];
        int32_t first = sat(ROUND(older, 2), 18);
        *--f = sat(ROUND(v[0] + 2 * v[1] + 3 * v[2] + older, 2), 18);

        int64_t tail_sum = filter(tail, &first, 1, 1) + filter(tail + 1, f + FACTOR, TAIL - 1, FACTOR);
        int64_t y = sat(ROUND(sat(filter(head, u, HEAD, 1), 21) + sat(tail_sum, 21), 4), 18);
        e[t] = sat(d[t] - y, 18);

        /* With a step of 2^-6, neither `gain` nor `update` can overflow. */
        int64_t gain = ROUND((int64_t)MU * e[t], 15);
        update(head, u, HEAD, 1, gain);
        update(tail, &first, 1, 1, gain);
        update(tail + 1, f + FACTOR, TAIL - 1, FACTOR, gain);
    }
}
