/* LMS, or NLMS if EPS is defined: x, d, e in s16/15, w in s24/22, gain in s18/21, sums in s48/37.
 * TAPS is a multiple of 16. INTRINSICS chooses hand-written AVX2 over the compiler's vectors. */
#include "fixed.h"

#ifdef INTRINSICS
#include <immintrin.h>

#define LOAD(address) _mm256_loadu_si256((const __m256i *)(address))

static inline int64_t dot(const int32_t *w, const int32_t *u) {
    __m256i even = _mm256_setzero_si256(), odd = even;
#pragma GCC unroll 2
    for (int k = 0; k < TAPS; k += 8) {
        __m256i a = LOAD(w + k), b = LOAD(u + k);
        even = _mm256_add_epi64(even, _mm256_mul_epi32(a, b));
        odd = _mm256_add_epi64(odd, _mm256_mul_epi32(_mm256_srli_epi64(a, 32), _mm256_srli_epi64(b, 32)));
    }
    __m256i four = _mm256_add_epi64(even, odd);
    __m128i two = _mm_add_epi64(_mm256_castsi256_si128(four), _mm256_extracti128_si256(four, 1));
    return _mm_cvtsi128_si64(_mm_add_epi64(two, _mm_unpackhi_epi64(two, two)));
}

static inline void update(int32_t *w, const int32_t *u, int32_t gain) {
    const __m256i g = _mm256_set1_epi32(gain), half = _mm256_set1_epi64x(1 << 13);
    const __m256i hi = _mm256_set1_epi32(TOP(24)), lo = _mm256_set1_epi32(-TOP(24) - 1);
#pragma GCC unroll 2
    for (int k = 0; k < TAPS; k += 8) {
        __m256i b = LOAD(u + k);
        __m256i even = _mm256_add_epi64(_mm256_mul_epi32(g, b), half);
        __m256i odd = _mm256_add_epi64(_mm256_mul_epi32(g, _mm256_srli_epi64(b, 32)), half);
        __m256i step = _mm256_blend_epi32(_mm256_srli_epi64(even, 14), _mm256_slli_epi64(odd, 18), 0xAA);
        __m256i sum = _mm256_add_epi32(LOAD(w + k), step);
        _mm256_store_si256((__m256i *)(w + k), _mm256_min_epi32(_mm256_max_epi32(sum, lo), hi));
    }
}
#else
static inline int64_t dot(const int32_t *restrict w, const int32_t *restrict u) {
    int64_t sum = 0;
    for (int k = 0; k < TAPS; k++) sum += (int64_t)w[k] * u[k];
    return sum;
}

static inline void update(int32_t *restrict w, const int32_t *restrict u, int32_t gain) {
    for (int k = 0; k < TAPS; k++) w[k] = sat32(w[k] + (int32_t)ROUND((int64_t)gain * u[k], 14), 24);
}
#endif

void run(const int32_t *restrict x, const int32_t *restrict d, int32_t *restrict e, long n) {
    int32_t w[TAPS] ALIGNED = {0};
#ifdef EPS
    int64_t energy = 0;
#endif
    for (long t = 0; t < n; t++) {
        const int32_t *u = x + n - 1 - t;
        /* Where `acc` would saturate, so does `y`; and `update` cannot. */
        int64_t y = sat(ROUND(dot(w, u), 22), 16);
        e[t] = sat(d[t] - y, 16);
#ifdef EPS
        energy += ((int64_t)u[0] * u[0] - (int64_t)u[TAPS] * u[TAPS]) * 128;
        update(w, u, quotient((int64_t)MU * e[t], EPS + sat(energy, 48), 21, 18));
#else
        update(w, u, sat(ROUND((int64_t)MU * e[t], 16), 18));
#endif
    }
}
