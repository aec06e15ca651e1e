/* RLS under its own policy, from doubles to doubles: signals in s16/15, lam, k and w in s32/22, and P, q
 * and den in s47/22. It rounds half to even. Only one triangle of P is computed.
 */
#include <math.h>

#include "fixed.h"

typedef __int128 wide;

static inline wide even(wide value, int bits) {
    return (value + ((wide)1 << (bits - 1)) - 1 + (value >> bits & 1)) >> bits;
}

static inline int64_t divided(wide top, int64_t divisor, int word) {
    if (divisor == 0) return top > 0 ? TOP(word) : top < 0 ? -TOP(word) - 1 : 0;
    if (divisor < 0) top = -top, divisor = -divisor;
    wide floor = top == (int64_t)top ? (int64_t)top / divisor : top / divisor;
    int64_t rest = top - floor * divisor;
    if (rest < 0) floor--, rest += divisor;
    return sat128(floor + (2 * rest + (int64_t)(floor & 1) > divisor), word);
}

void run(const double *restrict x, const double *restrict d, double *restrict out, long n) {
    static int64_t P[TAPS][TAPS];
    int64_t X[TAPS] = {0}, w[TAPS] = {0}, q[TAPS], k[TAPS];
    for (int i = 0; i < TAPS; i++)
        for (int j = 0; j < TAPS; j++) P[i][j] = (int64_t)(i == j) << 22;
    for (long t = 0; t < n; t++) {
        for (int i = TAPS - 1; i > 0; i--) X[i] = X[i - 1];
        X[0] = sat(lrint(x[t] * 32768), 16);
        int64_t y = 0;
        for (int i = 0; i < TAPS; i++) y += w[i] * X[i];
        int64_t e = sat(sat(lrint(d[t] * 32768), 16) - sat(even(y, 22), 16), 16);
        wide den = (wide)LAM << 15;
        for (int i = 0; i < TAPS; i++) {
            wide sum = 0;
            for (int j = 0; j < TAPS; j++) sum += P[i][j] * X[j];
            q[i] = sat128(even(sum, 15), 47);
            den += q[i] * X[i];
        }
        den = sat128(even(den, 15), 47);
        for (int i = 0; i < TAPS; i++) {
            k[i] = divided((wide)q[i] << 22, den, 32);
            w[i] = sat(even((w[i] << 15) + k[i] * e, 15), 32);
        }
        for (int i = 0; i < TAPS; i++)
            for (int j = i; j < TAPS; j++)
                P[j][i] = P[i][j] = divided(((wide)P[i][j] << 22) - (wide)k[i] * q[j], LAM, 47);
        out[t] = e * (1.0 / 32768);
    }
}
