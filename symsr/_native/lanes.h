/* Vectors of WIDTH doubles, one point in each lane, and the elementary functions on them.

   The operators + - * / act lane by lane, and a comparison gives `flags`. No lane ever sees
   another, so a point's result does not depend on its neighbours. */

#include <math.h>
#include <stdint.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline, unused))

typedef double lanes __attribute__((vector_size(8 * WIDTH)));
typedef int64_t flags __attribute__((vector_size(8 * WIDTH))); /* all bits set where true */
typedef uint64_t bits __attribute__((vector_size(8 * WIDTH)));

/* The same number in every lane; a vector stays as it is. */
#define SAME(value) ((value) - (lanes){0})
#define CHOOSE(where, then, otherwise) choose(where, SAME(then), SAME(otherwise))
#define lanes_max(a, b) larger(SAME(a), SAME(b))
#define EACH_LANE(lane) for (int lane = 0; lane < WIDTH; lane++)

INLINE lanes choose(flags where, lanes then, lanes otherwise) {
    return (lanes)((where & (flags)then) | (~where & (flags)otherwise));
}

INLINE lanes gathered(const double values[WIDTH]) {
    lanes found;
    memcpy(&found, values, sizeof found);
    return found;
}

INLINE int any(flags where) {
    int64_t found = 0;
    EACH_LANE(lane) found |= where[lane];
    return found != 0;
}

INLINE lanes larger(lanes a, lanes b) { return choose(a < b, b, a); }

INLINE lanes smaller(lanes a, lanes b) { return choose(b < a, b, a); }

INLINE lanes lanes_abs(lanes x) { return (lanes)((bits)x & (UINT64_MAX >> 1)); }

INLINE lanes lanes_sign(lanes x) { return CHOOSE(x > 0.0, 1.0, CHOOSE(x < 0.0, -1.0, x)); }

INLINE lanes lanes_sqrt(lanes x) {
    double roots[WIDTH];
    EACH_LANE(lane) roots[lane] = sqrt(x[lane]);
    return gathered(roots);
}

INLINE lanes lanes_power(lanes x, int exponent) {
    lanes product = x;
    for (int k = 1; k < exponent; k++) product *= x;
    return product;
}

/* These three and the generated arithmetic use each other. */
INLINE lanes lanes_exp(lanes x);
INLINE lanes lanes_expm1(lanes x);
INLINE lanes lanes_erfcx(lanes x);

#include "arithmetic.h"

/* Adding this rounds to a whole number, which is then found in the lowest bits of the sum. */
#define ROUNDER 0x1.8p52

/* exp(x) = power (1 + rest), with a power of two. It is 0 or infinite beyond e^-708 and e^709. */
INLINE void split_exp(lanes x, lanes *power, lanes *rest) {
    const lanes inside = smaller(larger(x, SAME(-708.0)), SAME(709.0));
    const lanes rounded = inside * M_LOG2E + ROUNDER;
    *rest = small_expm1(less_doublings(inside, rounded - ROUNDER));
    *power = CHOOSE(x < -708.0, 0.0, CHOOSE(x > 709.0, INFINITY, (lanes)(((bits)rounded + 1023) << 52)));
}

INLINE lanes lanes_exp(lanes x) {
    lanes power, rest;
    split_exp(x, &power, &rest);
    return power * (1.0 + rest);
}

INLINE lanes lanes_expm1(lanes x) {
    lanes power, rest;
    split_exp(x, &power, &rest);
    return power * rest + (power - 1.0);
}

/* The formulas need it for x >= 0 only. */
INLINE lanes lanes_erfcx(lanes x) { return positive_erfcx(x); }

INLINE void cosine_and_sine(lanes angle, lanes *cosine, lanes *sine) {
    const lanes rounded = angle * M_2_PI + ROUNDER;
    const bits quarters = (bits)rounded;
    lanes near[2];
    small_cosine_sine(less_quarter_turns(angle, rounded - ROUNDER), near);
    /* A quarter turn makes (cos, sin) into (-sin, cos), and a half turn flips both signs. */
    const flags quarter = (flags)(-(quarters & 1));
    const bits flip = (quarters & 2) << 62;
    *cosine = (lanes)((bits)choose(quarter, -near[1], near[0]) ^ flip);
    *sine = (lanes)((bits)choose(quarter, near[0], near[1]) ^ flip);
    /* The reduction above is checked for up to 1000 quarter turns; the C library takes large angles. */
    if (any(lanes_abs(angle) > 1e3)) EACH_LANE(lane) {
        if (fabs(angle[lane]) <= 1e3) continue;
        (*cosine)[lane] = cos(angle[lane]);
        (*sine)[lane] = sin(angle[lane]);
    }
}
