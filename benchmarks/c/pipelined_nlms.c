/* The pipelined NLMS with a fixed quotient: x, d, e in s20/19, h in s24/22, gain in s32/22, step in
 * u32/16, and sums in s48/38. */
#include "fixed.h"

#define N TAPS

void run(const int32_t *restrict x, const int32_t *restrict d, int32_t *restrict e, long n) {
    int32_t h[N] = {0};
    int64_t r[N] = {0}, chain[N] = {0}, sum[N], E = 0, S = 0, P = EPS;
    for (long t = 0; t < n; t++) {
        const int32_t *u = x + n - 1 - t;
        int64_t gain = sat(ROUND(E * S, 13), 32);
        for (int i = 0; i < N; i++) {
            int64_t corr = r[i] + (int64_t)u[0] * u[i + 1];
            int64_t fix = sat(ROUND((__int128)sat(corr, 48) * gain, 22), 48);
            sum[i] = chain[i] + ROUND((int64_t)h[i] * u[0], 3) + fix;
            h[i] = sat32(h[i] + sat(ROUND(gain * u[i + 1], 19), 24), 24);
            r[i] = sat(corr - (int64_t)u[N] * u[N - 1 - i], 48);
        }
        r[N - 1] = 0;
        for (int i = 0; i < N - 1; i++) chain[i] = sat(sum[i + 1], 48);
        e[t] = E = sat(ROUND(d[t] * ((int64_t)1 << 19) - sum[0], 19), 20);

        int64_t energy = sat(P + (int64_t)u[0] * u[0], 48);
        P = sat(energy - (int64_t)u[N - 1] * u[N - 1], 48);
        S = quotient(MU, energy, 32, 33);
        S = S < 0 ? 0 : S;
    }
}
