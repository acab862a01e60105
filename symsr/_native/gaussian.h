/* Optics: the overlaps of Gaussian images with Hermite-Gauss modes.

   symsr/_numeric/optics/pairs.py and gaussian.py explain the method, and the two limits here. */

#define LOPSIDED 0.75

/* What leads from the index n to n + 1, and to the derivative. */
typedef struct {
    lanes step, below, above;
} rung;

/* The 2 x 2 matrices that multiply by a factor along x, and by its slope. */
typedef struct {
    lanes value[4], slope[4];
} multipliers;

typedef struct {
    ptrdiff_t top[2];  /* the largest n and m */
    double opposed[2]; /* see `opposed` */
    rung *ladder;
    fields *along[2]; /* each axis's factor, by index */
    multipliers *by_x;
} gaussian;

static void gaussian_reserve(const job *job, gaussian *optics, arena *memory) {
    for (int k = 0; k < 2; k++) {
        ptrdiff_t top = 0;
        for (ptrdiff_t mode = 0; mode < job->modes; mode++)
            if (job->indices[k][mode] > top) top = job->indices[k][mode];
        optics->top[k] = top;
        optics->along[k] = take(memory, top + 1, sizeof(fields));
    }
    optics->by_x = take(memory, optics->top[0] + 1, sizeof(multipliers));
    optics->ladder = take(memory, optics->top[optics->top[1] > optics->top[0]] + 1, sizeof(rung));
}

static void gaussian_prepare(gaussian *optics) {
    for (int k = 0; k < 2; k++) optics->opposed[k] = optics->top[k] ? tanh(1.0 / optics->top[k]) : 1;
    for (ptrdiff_t n = 0; n <= optics->top[0] || n <= optics->top[1]; n++) {
        lanes weights[2];
        ladder_weights(SAME((double)n), weights);
        optics->ladder[n] = (rung){step(SAME((double)n)), weights[0], weights[1]};
    }
}

INLINE void times(const lanes matrix[4], const lanes values[2], lanes product[2]) {
    product[0] = matrix[0] * values[0] + matrix[1] * values[1];
    product[1] = matrix[2] * values[0] + matrix[3] * values[1];
}

/* One axis's factor of the overlaps and of their slopes, from its value at index 0. */
INLINE void along_axis(gaussian *optics, const block *points, int k, lanes by_source,
                       const lanes start[2]) {
    const axis *axis = &points->axes[k];
    lanes position[4], move[4], below[2] = {0}, here[2] = {start[0], start[1]};
    position_multiplier(axis->middle, axis->half, by_source, points->imbalance, position);
    position_multiplier(SAME(0.0), axis->half_slope, by_source, points->imbalance, move);
    for (ptrdiff_t n = 0; n <= optics->top[k]; n++) {
        const rung *rung = &optics->ladder[n];
        lanes above[2], derivative[2], *factor = optics->along[k][n].part;
        times(position, here, above);
        for (int i = 0; i < 2; i++) {
            above[i] *= rung->step;
            derivative[i] = rung->below * below[i] + rung->above * above[i];
            factor[MEAN + i] = below[i] = here[i];
            here[i] = above[i];
        }
        times(move, derivative, factor + MEAN_SLOPE);
    }
}

/* Where the two sources' values are held by source, turn them into even and odd parts. */
INLINE void subtract_sides(flags is_by_source, lanes imbalance, lanes values[2]) {
    lanes parts[2];
    parts_from_sides(values[0], values[1], imbalance, parts);
    for (int i = 0; i < 2; i++) values[i] = choose(is_by_source, parts[i], values[i]);
}

/* The fields in the modes whose two indices are both at least `lowest`. A slope has a term for
   the move along x and one for that along y. If `moved_along_y` is given, it gets the same fields
   with the second term for their slope, and `modes` keeps only the first. */
static void overlaps(const job *job, gaussian *optics, const block *points, flags is_by_source,
                     ptrdiff_t lowest, fields *modes, fields *moved_along_y) {
    const axis *x = &points->axes[0], *y = &points->axes[1];
    const lanes by_source = CHOOSE(is_by_source, 1.0, 0.0), imbalance = points->imbalance;
    const lanes one[2] = {SAME(1.0), by_source};
    lanes start[2], scales[2];
    field_scales(points->brightness, imbalance, scales);
    envelope(x->middle, y->middle, x->half, y->half, by_source, imbalance, start);
    along_axis(optics, points, 0, by_source, start);
    along_axis(optics, points, 1, by_source, one);
    for (ptrdiff_t n = 0; n <= optics->top[0]; n++) {
        const lanes *factor = optics->along[0][n].part;
        multiplier(factor[MEAN], factor[ODD], by_source, imbalance, optics->by_x[n].value);
        multiplier(factor[MEAN_SLOPE], factor[ODD_SLOPE], by_source, imbalance, optics->by_x[n].slope);
    }
    const int some_by_source = any(is_by_source);
    for (ptrdiff_t mode = 0; mode < job->modes; mode++) {
        const ptrdiff_t n = job->indices[0][mode], m = job->indices[1][mode];
        if (n < lowest || m < lowest) continue;
        const lanes *along_y = optics->along[1][m].part;
        lanes part[FIELDS + 2], *by_y = part + FIELDS;
        times(optics->by_x[n].value, along_y + MEAN, part + MEAN);
        times(optics->by_x[n].slope, along_y + MEAN, part + MEAN_SLOPE);
        times(optics->by_x[n].value, along_y + MEAN_SLOPE, by_y);
        for (int i = 0; i < 2 && !moved_along_y; i++) part[MEAN_SLOPE + i] += by_y[i];
        if (some_by_source) {
            subtract_sides(is_by_source, imbalance, part + MEAN);
            subtract_sides(is_by_source, imbalance, part + MEAN_SLOPE);
            if (moved_along_y) subtract_sides(is_by_source, imbalance, by_y);
        }
        for (int i = 0; i < FIELDS; i++) modes[mode].part[i] = part[i] * scales[i % 2];
        for (int i = 0; i < 2 && moved_along_y; i++) {
            moved_along_y[mode].part[MEAN + i] = part[MEAN + i] * scales[i];
            moved_along_y[mode].part[MEAN_SLOPE + i] = by_y[i] * scales[i];
        }
    }
}

/* Where one source has by far the larger power along x, and the other along y. */
INLINE flags opposed(const gaussian *optics, const axis axes[2]) {
    flags found = (axes[0].middle * axes[0].half < 0.0) ^ (axes[1].middle * axes[1].half < 0.0);
    for (int k = 0; k < 2; k++) {
        const lanes middle = lanes_abs(axes[k].middle), half = lanes_abs(axes[k].half);
        found &= smaller(middle, half) > optics->opposed[k] * larger(middle, half);
    }
    return found;
}

/* The fields in every mode, in units of sqrt(photons). `moved_along_y` may be NULL. */
static void gaussian_fields(const job *job, gaussian *optics, const block *points, fields *modes,
                            fields *moved_along_y) {
    const axis *x = &points->axes[0], *y = &points->axes[1];
    const flags by_source = lanes_abs(x->middle * x->half) + lanes_abs(y->middle * y->half) > LOPSIDED;
    overlaps(job, optics, points, by_source, 0, modes, moved_along_y);
    /* Only a mode with powers along both axes is a product of opposed factors. */
    const flags others = opposed(optics, points->axes) & ~by_source;
    if (any(others)) overlaps(job, optics, points, by_source | others, 1, modes, moved_along_y);
}
