/* SFTF with the default constants: x, d, e in s16/15, and every other point in s32/20. */
#include "fixed.h"

#define M TAPS
#define ONE ((int64_t)1 << 20)
#define FIT(product) sat(ROUND(product, 20), 32)
#define OVER(a, b) quotient(a, b, 20, 32)

static inline int64_t dot(const int32_t *a, const int32_t *b, int n) {
    int64_t sum = 0;
    for (int i = 0; i < n; i++) sum += (int64_t)a[i] * b[i];
    return sum;
}

void run(const int32_t *restrict x, const int32_t *restrict d, int32_t *restrict e, long n) {
    /* k[0] stays 0, so that k is (0, k) and k + 1 is the gain itself. */
    int32_t a[M + 1] = {ONE}, c[M + 1] = {[M] = ONE}, k[M + 1] = {0}, ke[M + 1], w[M] = {0};
    int64_t gamma = ONE, gi = ONE, B = ONE, Fi = FI_START;
    for (long t = 0; t < n; t++) {
        const int32_t *X = x + n - 1 - t;
        e[t] = sat(d[t] - sat(ROUND(dot(w, X, M), 20), 16), 16);

        int64_t eta = sat(ROUND(dot(a, X, M + 1), 15), 32);
        int64_t f = FIT(gamma * eta), fl = OVER(Fi, LAM), k0 = FIT(eta * fl);
        for (int i = 0; i <= M; i++) {
            ke[i] = FIT(k[i] * ONE + k0 * a[i]);
            a[i] = FIT(a[i] * ONE - f * k[i]);
        }
        int64_t gie = FIT(gi * ONE + k0 * eta), kg = OVER(k0, gie);
        Fi = FIT(fl * ONE - k0 * kg);

        int64_t lb = FIT(LAM * B), pss = FIT(lb * ke[M]), psf = sat(ROUND(dot(c, X, M + 1), 15), 32);
        int64_t ps1 = sat(ROUND(3 * psf - pss, 1), 32), ps2 = sat(ROUND(5 * psf - 3 * pss, 1), 32);
        int64_t gis = FIT(gie * ONE - ke[M] * psf), b1 = OVER(ps1, gis), b2 = OVER(ps2, gis), km = ke[M];
        for (int i = 0; i < M; i++) {
            k[i + 1] = FIT(ke[i] * ONE - km * c[i]);
            c[i] = FIT(c[i] * ONE - b1 * k[i + 1]);
        }
        B = FIT(lb * ONE + b2 * ps2);
        gi = sat(ONE + ROUND(dot(k + 1, X, M), 15), 32);
        gamma = OVER(ONE, gi);

        int64_t ep = sat(ROUND(gamma * e[t], 15), 32);
        for (int i = 0; i < M; i++) w[i] = FIT(w[i] * ONE + ep * k[i + 1]);
    }
}
