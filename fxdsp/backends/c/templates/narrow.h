/* Fixed-point arithmetic in portable C99. No signed value overflows, and no negative one is shifted. */

/* Each rounding is the truth table of whether it adds 1 to the floor; see fx_goes_up. */
enum {
@ROUNDINGS@
};
typedef int32_t fx_rounding;

/* `half` is the first dropped bit, and `below_half` whether any later one is set. */
static inline int fx_goes_up(fx_rounding mode, int negative, int odd, int half, int below_half)
{
    return (int)(mode >> (8 * negative + 4 * odd + 2 * half + below_half) & 1);
}

/* Round away 1 to 63 low bits. */
static inline int64_t fx_round(int64_t a, int drop, fx_rounding mode)
{
    const int64_t down = a < 0 ? -1 - ((-1 - a) >> drop) : a >> drop;
    const uint64_t bits = (uint64_t)a, half = UINT64_C(1) << (drop - 1);
    return down + fx_goes_up(mode, a < 0, down % 2 != 0, (bits & half) != 0, (bits & (half - 1)) != 0);
}

/* The end of a format of up to 63 bits on the side of `side`, or 0 if that is 0. */
static inline int64_t fx_limit(int64_t side, int word, int is_signed, int symmetric)
{
    const int64_t highest = (int64_t)((UINT64_C(1) << (word - is_signed)) - 1);
    return side > 0 ? highest : side < 0 && is_signed ? -highest - !symmetric : 0;
}

static inline int64_t fx_clamp(int64_t a, int64_t lowest, int64_t highest)
{
    return a < lowest ? lowest : a > highest ? highest : a;
}

static inline int64_t fx_saturate(int64_t a, int word, int is_signed, int symmetric)
{
    return fx_clamp(a, fx_limit(-1, word, is_signed, symmetric), fx_limit(1, word, is_signed, symmetric));
}

static inline int64_t fx_or_zero(int64_t a, int word, int is_signed, int symmetric)
{
    return fx_saturate(a, word, is_signed, symmetric) == a ? a : 0;
}

static inline int64_t fx_wrap(int64_t a, int word, int is_signed)
{
    const uint64_t top = UINT64_C(1) << (word - 1), sign = is_signed ? top : 0;
    return (int64_t)(((uint64_t)a & (2 * top - 1)) ^ sign) - (int64_t)sign;
}

static inline int64_t fx_shift(int64_t a, int bits) { return a * (INT64_C(1) << bits); }

/* A quotient with two more bits: a half, and "something remains". They decide every rounding. */
static inline int64_t fx_divide(int64_t numerator, int64_t denominator)
{
    const int64_t halves = 2 * numerator / denominator, remains = 2 * numerator % denominator != 0;
    return 2 * halves + ((numerator < 0) != (denominator < 0) ? -remains : remains);
}

/* The place of the leading one; 0 for a value of 0 or less. */
static inline int64_t fx_msb(int64_t a)
{
    int64_t place = 0;
    for (; a > 1; a >>= 1) place++;
    return place;
}

static inline int64_t fx_max(int64_t a, int64_t b) { return a < b ? b : a; }

static inline int64_t fx_min(int64_t a, int64_t b) { return b < a ? b : a; }

/* The floor of a square root, digit by digit, with its last bit also set if something remains. */
static inline int64_t fx_root(int64_t a)
{
    int64_t root = 0;
    for (int64_t square = INT64_C(1) << fx_msb(a) / 2 * 2; square > 0; square >>= 2) {
        const int64_t trial = root + square;
        root >>= 1;
        if (a >= trial) {
            a -= trial;
            root += square;
        }
    }
    return root | (a != 0);
}
