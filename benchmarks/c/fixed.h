/* Rounding half up and saturation, as a C programmer writes them. All widths are constants.
 *
 * Every peer is `run(x, d, e, n)` on raw integers. `x` comes reversed in time and followed by zeros, so
 * that the delay line of sample t is the array at x + n - 1 - t and is never copied.
 */
#include <stdint.h>

#define ALIGNED __attribute__((aligned(64)))
#define ROUND(value, bits) (((value) + ((int64_t)1 << ((bits) - 1))) >> (bits))
#define TOP(word) (INT64_MAX >> (64 - (word)))

#define SATURATE(name, type)                           \
    static inline type name(type value, int word) {    \
        const type hi = TOP(word), lo = -hi - 1;       \
        value = value < lo ? lo : value;               \
        return value > hi ? hi : value;                \
    }
SATURATE(sat32, int32_t)
SATURATE(sat, int64_t)
SATURATE(sat128, __int128)

/* (numerator / divisor) * 2^shift, rounded half up. */
static inline int64_t quotient(int64_t numerator, int64_t divisor, int shift, int word) {
    if (divisor == 0) return numerator > 0 ? TOP(word) : numerator < 0 ? -TOP(word) - 1 : 0;
    if (divisor < 0) numerator = -numerator, divisor = -divisor;
    int64_t top = numerator * ((int64_t)2 << shift) + divisor;
    return sat(top / (2 * divisor) - (top % (2 * divisor) < 0), word);
}
