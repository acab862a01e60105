/* D^T inv(Gamma) D for Gamma = diagonal + U U^T, without a K x K matrix.

   The method is that of symsr/_numeric/solve.py, but with sums weighted by 1/diagonal in place of
   the roots: z solves (1 + U^T U) z = U^T D, r = D - U z, M = r^T r + z^T z, and the weights are
   r/diagonal. */

/* Above this, rounding in U^T U would swamp the 1 that is added to it. */
#define TOO_BRIGHT 1e9

typedef struct {
    lanes gram[COLUMNS * (COLUMNS + 1) / 2]; /* the upper triangle of U^T U, row after row */
    lanes right[COLUMNS];                    /* U^T D */
} sums;

static void add_products(const photon_terms *terms, const reading_terms *readings, ptrdiff_t count,
                         sums *total) {
    sums running = *total;
    for (ptrdiff_t k = 0; k < count; k++) {
        int place = 0;
        for (int i = 0; i < COLUMNS; i++) {
            const lanes weighted = terms[k].column[i] * readings[k].inverse;
            for (int j = i; j < COLUMNS; j++) running.gram[place++] += weighted * terms[k].column[j];
            running.right[i] += weighted * terms[k].slope;
        }
    }
    *total = running;
}

/* By G00 + G11, which is at most the number of photons. */
INLINE flags too_bright(const sums *total) { return total->gram[0] + total->gram[COLUMNS] > TOO_BRIGHT; }

INLINE void solve(const sums *total, lanes z[COLUMNS]) {
    const lanes *g = total->gram, *b = total->right;
    solve_columns(g[0], g[1], g[2], g[3], g[4], g[5], g[6], g[7], g[8], g[9], b[0], b[1], b[2], b[3], z);
}

INLINE lanes residual(const photon_terms *terms, const lanes z[COLUMNS]) {
    lanes rest = terms->slope;
    for (int i = 0; i < COLUMNS; i++) rest -= terms->column[i] * z[i];
    return rest;
}

INLINE lanes squared_residual(const photon_terms *terms, const reading_terms *readings, ptrdiff_t count,
                              const lanes z[COLUMNS]) {
    lanes total = {0};
    for (ptrdiff_t k = 0; k < count; k++) {
        const lanes rest = residual(&terms[k], z);
        total += rest * readings[k].inverse * rest;
    }
    return total;
}

/* Replace each slope by r. Where r is far below D its first value is mostly rounding, so what
   is left is solved for again, twice. */
INLINE void keep_residual(photon_terms *terms, const reading_terms *readings, ptrdiff_t count, sums total) {
    lanes z[COLUMNS] = {0};
    for (int round = 0; round < 3; round++) {
        lanes change[COLUMNS];
        solve(&total, change);
        for (int i = 0; i < COLUMNS; i++) total.right[i] = -(z[i] += change[i]);
        for (ptrdiff_t k = 0; k < count; k++) {
            const lanes rest = terms[k].slope = residual(&terms[k], change);
            for (int i = 0; i < COLUMNS; i++) total.right[i] += terms[k].column[i] * (rest * readings[k].inverse);
        }
    }
}
