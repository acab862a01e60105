/* The moments with a slope for each of several parameters, and M with unknowns.

   symsr/_numeric/slopes.py explains the slopes, and solve.py how the unknowns are projected out.
   Each slope is put together from up to four passes through the optics and the sorter. */

/* Sources that part along x, and along y; and both again for equal sources. The first pass also
   gives the columns of U. If it is the only one, its sources part along their own line. */
enum { PARTING, EQUAL = PARTING + 2, PASSES = EQUAL + 2 };

#define FAINT_SOURCES 4.0    /* as in symsr/_numeric/solve.py */
#define ROUNDING 0x1p-50     /* of a whitened slope, relative to its length */

typedef struct {
    ptrdiff_t strips, count; /* of detectors in each strip */
    gaussian optics;
    pass passes[PASSES];
    block varied[PASSES];
    widening *widenings[2];     /* of a camera's lines of pixels */
    lanes *of_outputs;          /* one slope, before any power crosstalk */
    lanes *slopes[MOST_SLOPES]; /* each with room for COLUMNS more entries */
    photon_terms *detected;
    reading_terms *readings;
} workspace;

static int asks_for(const job *job, int parameter) {
    return memchr(job->slopes, parameter, (size_t)job->slope_count) != NULL;
}

static void reserve(const job *job, workspace *work, arena *memory) {
    work->strips = job->pixels[0] && job->task != JOINT ? job->pixels[0] : 1;
    work->count = job->detectors / work->strips;
    /* A sorter's slope for the waist is made of those for the other lengths. */
    const int both = asks_for(job, BY_CENTRED) || (asks_for(job, BY_WAIST) && !job->pixels[0]);
    int wanted[PASSES], both_axes = 0;
    for (int k = 0; k < 2; k++) {
        const int offset = both || asks_for(job, BY_OFFSET_X + k);
        both_axes |= offset || asks_for(job, BY_ANGLE);
        wanted[EQUAL + k] = ODD_SLOPE_TERM * offset + EVEN_SLOPE_TERM * asks_for(job, BY_CENTRED) +
                            ODD_TERM * (k == 0 && asks_for(job, BY_IMBALANCE));
        work->widenings[k] = take(memory, job->pixels[k], sizeof(widening));
    }
    wanted[PARTING] = ALL_TERMS;
    wanted[PARTING + 1] = SLOPE_TERM * both_axes;
    if (!job->pixels[0]) gaussian_reserve(job, &work->optics, memory);
    for (int k = 0; k < PASSES; k++)
        if (wanted[k]) reserve_pass(job, &work->passes[k], work->strips, wanted[k], memory);
    work->of_outputs = take(memory, job->powers ? job->outputs : 0, sizeof(lanes));
    for (int i = 0; i < job->slope_count; i++)
        work->slopes[i] = take(memory, work->count + COLUMNS, sizeof(lanes));
    work->detected = job->powers ? take(memory, work->count, sizeof(photon_terms))
                                 : work->passes[PARTING].out.photons;
    work->readings = take(memory, work->count, sizeof(reading_terms));
}

INLINE int is_split(const workspace *work) { return work->passes[PARTING + 1].out.wanted; }

static void all_optics(const job *job, const block *points, workspace *work) {
    for (int k = 0; k < PASSES; k++) {
        if (!work->passes[k].out.wanted) continue;
        block *varied = &work->varied[k];
        *varied = *points;
        for (int j = 0; j < 2 && (k != PARTING || is_split(work)); j++)
            varied->axes[j].half_slope = SAME(0.5 * (j == k % 2));
        if (k >= EQUAL) varied->imbalance = SAME(0.0);
        /* A sorter's passes along x and along y have the same fields, so one call serves both. */
        pass *along = &work->passes[k - k % 2];
        if (job->pixels[0] || !along[0].out.wanted || !along[1].out.wanted) {
            optics(job, &work->optics, varied, &work->passes[k]);
        } else if (k % 2) {
            block both = *varied;
            both.axes[0].half_slope = SAME(0.5);
            gaussian_fields(job, &work->optics, &both, along[0].modes, along[1].modes);
        }
    }
    for (int k = 0; k < 2 && job->pixels[0] && asks_for(job, BY_WAIST); k++)
        camera_widening(job, points, k, work->widenings[k]);
}

INLINE lanes by_offset(const workspace *work, const block *points, int axis, ptrdiff_t k) {
    return offset_slope(work->passes[PARTING + axis].out.photons[k].slope,
                        work->passes[EQUAL + axis].out.contrasts[k].odd_slope, points->imbalance);
}

INLINE lanes by_separation(const workspace *work, const block *points, ptrdiff_t k) {
    const lanes first = work->passes[PARTING].out.photons[k].slope;
    if (!is_split(work)) return first;
    const lanes second = work->passes[PARTING + 1].out.photons[k].slope;
    return 2.0 * (points->axes[0].half_slope * first + points->axes[1].half_slope * second);
}

/* One parameter's slope at the `count` outputs of a strip. */
static void output_slopes(const job *job, const block *points, const workspace *work, int parameter,
                          ptrdiff_t strip, ptrdiff_t count, lanes *restrict slope) {
    const photon_terms *parting_x = work->passes[PARTING].out.photons;
    const photon_terms *parting_y = work->passes[PARTING + 1].out.photons;
    const contrast *equal_x = work->passes[EQUAL].out.contrasts;
    const contrast *equal_y = work->passes[EQUAL + 1].out.contrasts;
    const axis x = points->axes[0], y = points->axes[1];
    const lanes per_photon = 1.0 / points->brightness;
    const lanes separation = 4.0 * (x.half * x.half_slope + y.half * y.half_slope);
    lanes two[2];
#define EACH_OUTPUT for (ptrdiff_t k = 0; k < count; k++)
    if (parameter == BY_SEPARATION) {
        EACH_OUTPUT slope[k] = by_separation(work, points, k);
    } else if (parameter == BY_BRIGHTNESS) {
        EACH_OUTPUT slope[k] = (parting_x[k].column[0] + parting_x[k].column[1]) * per_photon;
    } else if (parameter == BY_ANGLE) {
        EACH_OUTPUT {
            angle_slope(parting_x[k].slope, parting_y[k].slope, x.half, y.half, two);
            slope[k] = CHOOSE(lanes_abs(two[0]) > CANCELLED * lanes_abs(two[1]), two[0], 0.0);
        }
    } else if (parameter == BY_IMBALANCE) {
        EACH_OUTPUT {
            parameter_slopes(equal_x[k].odd, SAME(0.0), points->imbalance, two);
            slope[k] = two[0];
        }
    } else if (parameter == BY_CENTRED) {
        EACH_OUTPUT {
            const lanes even =
                2.0 * (x.half_slope * equal_x[k].even_slope + y.half_slope * equal_y[k].even_slope);
            parameter_slopes(SAME(0.0), even, points->imbalance, two);
            slope[k] = two[1];
        }
    } else if (parameter == BY_OFFSET_X || parameter == BY_OFFSET_Y) {
        EACH_OUTPUT slope[k] = by_offset(work, points, parameter - BY_OFFSET_X, k);
    } else if (parameter != BY_WAIST) { /* It has no slope here, so NumPy gets the points. */
        EACH_OUTPUT slope[k] = SAME((double)NAN);
    } else if (job->pixels[0]) { /* the waist, for a camera */
        EACH_OUTPUT {
            const widening *u = &work->widenings[0][strip + k / job->pixels[1]];
            const widening *v = &work->widenings[1][k % job->pixels[1]];
            slope[k] = pixel_waist_slope(u->light[0], u->light[1], u->change[0], u->change[1],
                                         v->light[0], v->light[1], v->change[0], v->change[1],
                                         points->brightness, points->imbalance);
        }
    } else { /* and for a sorter */
        EACH_OUTPUT slope[k] = sorter_waist_slope(
            by_separation(work, points, k), by_offset(work, points, 0, k), by_offset(work, points, 1, k),
            separation, -x.middle, -y.middle);
    }
#undef EACH_OUTPUT
}

/* The second and the third stage for one strip, with all slopes. */
static void detect(const job *job, block *points, workspace *work, ptrdiff_t strip) {
    const ptrdiff_t outputs = job->outputs / work->strips;
    for (int k = 0; k < PASSES; k++) {
        if (!work->passes[k].out.wanted) continue;
        to_outputs(job, &work->varied[k], &work->passes[k], strip, outputs);
        points->redo |= work->varied[k].redo;
    }
    for (int i = 0; i < job->slope_count; i++) {
        if (job->slopes[i] == BY_DARK_COUNTS) {
            for (ptrdiff_t k = 0; k < work->count; k++) work->slopes[i][k] = SAME(1.0);
            continue;
        }
        output_slopes(job, points, work, job->slopes[i], strip, outputs,
                      job->powers ? work->of_outputs : work->slopes[i]);
        if (job->powers) spread_slope(job, points, work->of_outputs, work->slopes[i]);
    }
    if (job->powers) power_crosstalk(job, points, work->passes[PARTING].out.photons, work->detected);
    record(job, points, strip * work->count, work->count, work->detected, work->readings);
}

/* `count` entries of a result from `place` on. Each point's are written in one run, since the
   runs of several points would compete for the same lines of the cache. */
INLINE void store_run(block *points, destination to, ptrdiff_t place, const lanes *values, ptrdiff_t count) {
    lanes finite = {0};
    for (ptrdiff_t k = 0; k < count; k++) finite += 0.0 * values[k];
    points->redo |= ~(finite == 0.0);
    for (int lane = 0; lane < to.points; lane++)
        for (ptrdiff_t k = 0; k < count; k++) to.results[lane * to.size + place + k] = values[k][lane];
}

static void moments(const job *job, block *points, workspace *work, destination to) {
    const int in_units = job->task == MOMENTS;
    for (ptrdiff_t strip = 0; strip < work->strips && !job->watch->is_interrupted; strip++) {
        detect(job, points, work, strip);
        const ptrdiff_t first = strip * work->count;
#define STORE(row, value)                                                                  \
    do {                                                                                   \
        for (ptrdiff_t k = 0; k < work->count; k++) {                                      \
            const double gain = in_units ? readout(job, GAIN, first + k) : 1.0;            \
            run[k] = (value);                                                              \
        }                                                                                  \
        store_run(points, to, (row) * job->detectors + first, run, work->count);           \
    } while (0)
        lanes *run = NULL;
        for (int i = 0; i < job->slope_count; i++) {
            const int per_length = in_units && job->slopes[i] >= FIRST_LENGTH;
            const lanes unit = per_length ? 1.0 / points->waist : SAME(1.0);
            run = work->slopes[i];
            STORE(2 + COLUMNS + i, gain * unit * run[k]);
        }
        /* The last slope's memory now serves for the other rows. */
        STORE(0, gain * work->readings[k].mean + (in_units ? readout(job, BIAS, first + k) : 0.0));
        STORE(1, gain * gain * work->readings[k].diagonal);
        for (int i = 0; i < COLUMNS; i++) STORE(2 + i, gain * work->detected[k].column[i]);
#undef STORE
    }
}

INLINE lanes dot(const lanes *a, const lanes *b, ptrdiff_t count) {
    lanes total = {0};
    for (ptrdiff_t k = 0; k < count; k++) total += a[k] * b[k];
    return total;
}

/* Turn a slope into the vector (r, z), given whitened columns of U and their sums. */
static void to_remainder(const photon_terms *terms, ptrdiff_t count, sums total, lanes *restrict vector) {
    lanes *z = vector + count;
    for (int i = 0; i < COLUMNS; i++) z[i] = SAME(0.0);
    /* A further round solves for what rounding has left. Faint light needs none. */
    const flags bright = total.gram[0] + total.gram[COLUMNS] > FAINT_SOURCES;
    const int rounds = any(bright) ? 3 : 1;
    for (int round = 0; round < rounds; round++) {
        const flags counts = round == 0 ? ~(flags){0} : bright;
        lanes change[COLUMNS];
        for (int i = 0; i < COLUMNS; i++) total.right[i] = -z[i];
        for (ptrdiff_t k = 0; k < count; k++)
            for (int i = 0; i < COLUMNS; i++) total.right[i] += terms[k].column[i] * vector[k];
        solve(&total, change);
        for (int i = 0; i < COLUMNS; i++) z[i] += change[i] = CHOOSE(counts, change[i], 0.0);
        for (ptrdiff_t k = 0; k < count; k++)
            for (int i = 0; i < COLUMNS; i++) vector[k] -= terms[k].column[i] * change[i];
    }
}

/* One step of Gram-Schmidt: take out of `vectors[count]` its `shares` of the vectors before it.
   Callers pass `count` as a constant, so that the shares stay in registers. */
INLINE void project_out(lanes *const *vectors, int count, ptrdiff_t length, const lanes *inverse_squares,
                        lanes *restrict shares) {
    lanes *restrict vector = vectors[count];
    for (int j = 0; j < count; j++) shares[j] = SAME(0.0);
    for (ptrdiff_t k = 0; k < length; k++)
        for (int j = 0; j < count; j++) shares[j] += vectors[j][k] * vector[k];
    for (int j = 0; j < count; j++) shares[j] *= inverse_squares[j];
    for (ptrdiff_t k = 0; k < length; k++) {
        lanes rest = vector[k];
        for (int j = 0; j < count; j++) rest -= shares[j] * vectors[j][k];
        vector[k] = rest;
    }
}

/* The last slope with the others projected out gives M; its rounding gives M's uncertainty. */
static void joint(const job *job, block *points, workspace *work, destination to) {
    detect(job, points, work, 0);
    const ptrdiff_t count = work->count, length = count + COLUMNS;
    sums total = {0};
    add_products(work->detected, work->readings, count, &total);
    for (ptrdiff_t k = 0; k < count; k++) {
        const lanes weight = lanes_sqrt(work->readings[k].inverse);
        for (int i = 0; i < COLUMNS; i++) work->detected[k].column[i] *= weight;
        for (int i = 0; i < job->slope_count; i++) work->slopes[i][k] *= weight;
        points->redo |= (work->readings[k].diagonal < FAINT) & ~unlit(job, points, k);
    }
    lanes rounding[MOST_SLOPES], inverse[MOST_SLOPES], square = {0};
    for (int i = 0; i < job->slope_count; i++) {
        rounding[i] = ROUNDING * lanes_sqrt(dot(work->slopes[i], work->slopes[i], count));
        to_remainder(work->detected, count, total, work->slopes[i]);
    }
#pragma GCC unroll 9 /* MOST_SLOPES, which makes i a constant */
    for (int i = 0; i < MOST_SLOPES; i++) {
        if (i == job->slope_count) break;
        for (int round = 0; round < 2; round++) { /* the second removes the first one's rounding */
            lanes shares[MOST_SLOPES];
            project_out(work->slopes, i, length, inverse, shares);
            for (int j = 0; j < i; j++) rounding[i] += lanes_abs(shares[j]) * rounding[j];
        }
        square = dot(work->slopes[i], work->slopes[i], length);
        /* A remainder within four times its rounding is a combination of the earlier slopes. */
        if (i) square = CHOOSE(square <= 16.0 * rounding[i] * rounding[i], 0.0, square);
        inverse[i] = CHOOSE(square > 0.0, 1.0 / square, 0.0);
    }
    const lanes last = rounding[job->slope_count - 1];
    /* 1e30 is about 1/ROUNDING^2, so this tests the range of the last slope's squared length. */
    points->redo |= points->at_zero | too_bright(&total) | out_of_range(last * last * 1e30);
    points->redo |= ~(square < INFINITY);
    store(to, 0, square / points->waist / points->waist);
    store(to, 1, CHOOSE(square > 0.0, 2.0 * last / lanes_sqrt(square), 0.0));
}

static void compute(const job *job, block *points, workspace *work, destination to) {
    all_optics(job, points, work);
    (job->task == JOINT ? joint : moments)(job, points, work, to);
}
