/* Functions that math.h lacks, or defines otherwise than SymPy. A printed formula carries
   those that it uses. Blank lines separate them, and each calls only earlier ones.
   erfcx uses Laplace's continued fraction from z = 4 on. The numbers of terms (60 there, 30 for
   0F1) reach double precision. A loop of 1e9 steps or more is refused with NaN. */

static double symsr_erfcx(double z) {
    if (z < 4) return exp(z*z)*erfc(z);
    double fraction = z;
    for (int k = 60; k > 0; k--) fraction = z + 0.5*k/fraction;
    return 1/(sqrt(acos(-1.0))*fraction);
}

static double symsr_hyp0f1(double b, double z) {
    /* Start where the series does not cancel, and recur downwards in b. */
    if (!(fabs(z) < 1e9)) return NAN;
    long steps = (long)fabs(z);
    double f[2];
    for (int i = 0; i < 2; i++) {
        double term = f[i] = 1;
        for (int k = 0; k < 30; k++) f[i] += term *= z/((b + steps + i + k)*(k + 1));
    }
    for (; steps > 0; steps--) {
        double lower = f[0] + z*f[1]/((b + steps)*(b + steps - 1));
        f[1] = f[0];
        f[0] = lower;
    }
    return f[0];
}

static double symsr_hyp1f1(double a, double b, double z) {
    /* For 0 <= a <= b every term is positive, after Kummer's transformation if z < 0. */
    if (!(fabs(z) < 1e9)) return NAN;
    double term = 1, sum = 1, exponent = z < 0 ? z : 0;
    if (z < 0) a = b - a;
    for (double k = 0; k < fabs(z) || term > 1e-17*sum; k++) {
        sum += term *= fabs(z)*(a + k)/((b + k)*(k + 1));
        if (sum > exp(512)) term *= exp(-512), sum *= exp(-512), exponent += 512;
    }
    return exp(exponent/2)*sum*exp(exponent/2);
}

static double symsr_gamma(double x) {
    /* NaN where it overflows, since dividing by infinity would give a silent zero. */
    if (x <= 0 && x == floor(x)) return INFINITY;
    return isinf(tgamma(x)) ? NAN : tgamma(x);
}

static double symsr_binomial(double n, double k) {
    if (k != floor(k)) return symsr_gamma(n + 1)/symsr_gamma(k + 1)/symsr_gamma(n - k + 1);
    if (k < 0 || (n == floor(n) && n >= 0 && k > n)) return n == n ? 0 : NAN;
    if (n == floor(n) && n >= 0 && n - k < k) k = n - k;
    double product = n == n && k < 1e9 ? 1 : NAN;
    for (double j = 1; j <= k && isfinite(product); j++) product = product*(n - k + j)/j;
    return isinf(product) ? NAN : product;
}

static double symsr_loggamma(double x) { return x >= 0 ? lgamma(x) : NAN; }

static double symsr_sign(double x) { return x > 0 ? 1 : x < 0 ? -1 : x; }

static double symsr_max(double a, double b) { return a > b || a != a ? a : b; }

static double symsr_min(double a, double b) { return a < b || a != a ? a : b; }

static double symsr_mod(double a, double b) {
    const double rest = fmod(a, b);
    return rest != 0 && (rest < 0) != (b < 0) ? rest + b : rest;
}

/* Adding zero drops the sign of -0.0, which would choose the side of a branch cut. */
static double symsr_atan2(double y, double x) { return atan2(y + 0.0, x + 0.0); }

static double symsr_arg(double complex z) { return symsr_atan2(cimag(z), creal(z)); }

static double complex symsr_clog(double complex z) { return log(cabs(z)) + symsr_arg(z)*I; }

static double complex symsr_cpow(double complex z, double complex power) {
    if (cimag(power) == 0 && creal(power) == floor(creal(power)) && cabs(power) < 1000) {
        double complex product = 1;
        for (int k = 0; k < cabs(power); k++) product *= z;
        return creal(power) < 0 ? 1/product : product;
    }
    return z == 0 && creal(power) > 0 ? 0 : cexp(power*symsr_clog(z));
}

static double symsr_imag(double complex z) { return z == z ? cimag(z) : NAN; }

static double symsr_real(double complex z) { return cimag(z) == 0 ? creal(z) : NAN; }

/* Truth is 1, 0, or NaN where an undefined value leaves it open. */
static double symsr_less(double a, double b) { return a < b ? 1 : a >= b ? 0 : NAN; }

static double symsr_equal(double complex a, double complex b) {
    return a == a && b == b ? (double)(a == b) : NAN;
}

static double symsr_both(double p, double q) { return p == 0 || q == 0 ? 0 : p*q; }

static double symsr_either(double p, double q) { return 1 - symsr_both(1 - p, 1 - q); }

#define symsr_branch(truth, then, otherwise) ((truth) == 1 ? (then) : (truth) == 0 ? (otherwise) : NAN)
