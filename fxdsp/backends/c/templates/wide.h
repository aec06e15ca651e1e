
/* The same operations on fx_wide, which has room for every value that the model passes through them. */

enum { FX_LIMBS = sizeof(fx_wide) / sizeof(uint32_t), FX_BITS = 32 * FX_LIMBS };

static inline fx_wide fx_widen(int64_t a)
{
    fx_wide result;
    for (int i = 0; i < FX_LIMBS; i++)
        result.limb[i] = i < 2 ? (uint32_t)((uint64_t)a >> 32 * i) : a < 0 ? UINT32_MAX : 0;
    return result;
}

/* For a value that fits. */
static inline int64_t fx_narrow(fx_wide a)
{
    const uint64_t bits = (uint64_t)a.limb[1] << 32 | a.limb[0];
    return bits >> 63 ? -1 - (int64_t)~bits : (int64_t)bits;
}

static inline int fx_wide_bit(const fx_wide *a, int place) { return (int)(a->limb[place / 32] >> place % 32 & 1); }

static inline int fx_wide_sign(fx_wide a)
{
    if (fx_wide_bit(&a, FX_BITS - 1)) return -1;
    for (int i = 0; i < FX_LIMBS; i++)
        if (a.limb[i]) return 1;
    return 0;
}

static inline fx_wide fx_wide_add(fx_wide a, fx_wide b)
{
    uint64_t carry = 0;
    for (int i = 0; i < FX_LIMBS; i++, carry >>= 32) {
        carry += (uint64_t)a.limb[i] + b.limb[i];
        a.limb[i] = (uint32_t)carry;
    }
    return a;
}

static inline fx_wide fx_wide_sub(fx_wide a, fx_wide b)
{
    uint64_t carry = 1;
    for (int i = 0; i < FX_LIMBS; i++, carry >>= 32) {
        carry += (uint64_t)a.limb[i] + (b.limb[i] ^ UINT32_MAX);
        a.limb[i] = (uint32_t)carry;
    }
    return a;
}

static inline fx_wide fx_wide_mul(fx_wide a, fx_wide b)
{
    fx_wide product = fx_widen(0);
    for (int i = 0; i < FX_LIMBS; i++) {
        uint64_t carry = 0;
        for (int j = 0; i + j < FX_LIMBS; j++, carry >>= 32) {
            carry += (uint64_t)a.limb[i] * b.limb[j] + product.limb[i + j];
            product.limb[i + j] = (uint32_t)carry;
        }
    }
    return product;
}

static inline fx_wide fx_wide_and(fx_wide a, fx_wide b)
{
    for (int i = 0; i < FX_LIMBS; i++) a.limb[i] &= b.limb[i];
    return a;
}

static inline fx_wide fx_wide_or(fx_wide a, fx_wide b)
{
    for (int i = 0; i < FX_LIMBS; i++) a.limb[i] |= b.limb[i];
    return a;
}

static inline fx_wide fx_wide_xor(fx_wide a, fx_wide b)
{
    for (int i = 0; i < FX_LIMBS; i++) a.limb[i] ^= b.limb[i];
    return a;
}

static inline int fx_wide_less(fx_wide a, fx_wide b) { return fx_wide_sign(fx_wide_sub(a, b)) < 0; }

static inline fx_wide fx_wide_max(fx_wide a, fx_wide b) { return fx_wide_less(a, b) ? b : a; }

static inline fx_wide fx_wide_min(fx_wide a, fx_wide b) { return fx_wide_less(b, a) ? b : a; }

/* Times 2^bits; a negative count drops bits toward minus infinity. */
static inline fx_wide fx_wide_shift(fx_wide a, int bits)
{
    const int within = (bits % 32 + 32) % 32, limbs = (bits - within) / 32;
    const uint32_t sign = fx_wide_bit(&a, FX_BITS - 1) ? UINT32_MAX : 0;
    fx_wide result;
    for (int i = 0; i < FX_LIMBS; i++) {
        uint64_t pair = 0;
        for (int from = i - limbs; from >= i - limbs - 1; from--)
            pair = pair << 32 | (from < 0 ? 0 : from < FX_LIMBS ? a.limb[from] : sign);
        result.limb[i] = (uint32_t)(pair >> (32 - within));
    }
    return result;
}

static inline fx_wide fx_wide_round(fx_wide a, int drop, fx_rounding mode)
{
    const int below_half = fx_wide_sign(fx_wide_shift(a, FX_BITS - (drop - 1))) != 0;
    const int up = fx_goes_up(mode, fx_wide_sign(a) < 0, fx_wide_bit(&a, drop), fx_wide_bit(&a, drop - 1), below_half);
    return fx_wide_add(fx_wide_shift(a, -drop), fx_widen(up));
}

static inline fx_wide fx_wide_limit(fx_wide side, int word, int is_signed, int symmetric)
{
    const fx_wide zero = fx_widen(0), one = fx_widen(1), beyond = fx_wide_shift(one, word - is_signed);
    const int sign = fx_wide_sign(side);
    return sign > 0 ? fx_wide_sub(beyond, one) : sign < 0 && is_signed ? fx_wide_sub(fx_widen(symmetric), beyond) : zero;
}

static inline fx_wide fx_wide_wrap(fx_wide a, int word, int is_signed)
{
    const fx_wide wrapped = fx_wide_shift(fx_wide_shift(a, FX_BITS - word), word - FX_BITS);
    if (is_signed || fx_wide_sign(wrapped) >= 0) return wrapped;
    return fx_wide_add(wrapped, fx_wide_shift(fx_widen(1), word));
}

static inline int fx_wide_fits(fx_wide a, int word, int is_signed, int symmetric)
{
    const fx_wide limit = fx_wide_limit(a, word, is_signed, symmetric);
    return !(fx_wide_sign(a) < 0 ? fx_wide_less(a, limit) : fx_wide_less(limit, a));
}

static inline fx_wide fx_wide_saturate(fx_wide a, int word, int is_signed, int symmetric)
{
    return fx_wide_fits(a, word, is_signed, symmetric) ? a : fx_wide_limit(a, word, is_signed, symmetric);
}

static inline fx_wide fx_wide_or_zero(fx_wide a, int word, int is_signed, int symmetric)
{
    return fx_wide_fits(a, word, is_signed, symmetric) ? a : fx_widen(0);
}

static inline int64_t fx_wide_msb(fx_wide a)
{
    int place = fx_wide_sign(a) > 0 ? FX_BITS - 1 : 0;
    while (place > 0 && !fx_wide_bit(&a, place)) place--;
    return place;
}

static inline fx_wide fx_wide_divide(fx_wide numerator, fx_wide denominator)
{
    const fx_wide zero = fx_widen(0);
    const int numerator_negative = fx_wide_sign(numerator) < 0, denominator_negative = fx_wide_sign(denominator) < 0;
    const fx_wide dividend = fx_wide_shift(numerator_negative ? fx_wide_sub(zero, numerator) : numerator, 1);
    const fx_wide divisor = denominator_negative ? fx_wide_sub(zero, denominator) : denominator;
    fx_wide quarters = zero, remainder = zero;
    for (int place = (int)fx_wide_msb(dividend); place >= 0; place--) {
        remainder = fx_wide_add(remainder, remainder);
        remainder.limb[0] |= (uint32_t)fx_wide_bit(&dividend, place);
        if (!fx_wide_less(remainder, divisor)) {
            remainder = fx_wide_sub(remainder, divisor);
            quarters.limb[(place + 1) / 32] |= UINT32_C(1) << (place + 1) % 32;
        }
    }
    quarters.limb[0] |= fx_wide_sign(remainder) != 0;
    return numerator_negative != denominator_negative ? fx_wide_sub(zero, quarters) : quarters;
}

static inline fx_wide fx_wide_root(fx_wide a)
{
    fx_wide root = fx_widen(0);
    for (int place = (int)fx_wide_msb(a) / 2 * 2; place >= 0; place -= 2) {
        const fx_wide square = fx_wide_shift(fx_widen(1), place), trial = fx_wide_add(root, square);
        root = fx_wide_shift(root, -1);
        if (!fx_wide_less(a, trial)) {
            a = fx_wide_sub(a, trial);
            root = fx_wide_add(root, square);
        }
    }
    root.limb[0] |= fx_wide_sign(a) != 0;
    return root;
}
