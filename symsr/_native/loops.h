/* Go through the points WIDTH at a time, and take each such block through the stages.
   The file that includes this one defines WIDTH, OUTPUTS_AT_ONCE and the name RUN. */

#include <stdlib.h>
#include <string.h>

#include "lanes.h"
#include "terms.h"

#include "camera.h"
#include "detectors.h"
#include "gaussian.h"
#include "solve.h"
#include "sorter.h"

/* As in symsr/_numeric/stages.py. */
#define SMALL 1e-80
#define MOST_CANCELLATION 30.0

/* The memory of one call. The detectors are made in `strips` of `count`: for M a camera goes
   line by line, so that memory does not grow with the sensor. Otherwise there is one strip. */
typedef struct {
    ptrdiff_t strips, count;
    gaussian optics;
    fields *modes;
    integrals *lines[2];
    outputs out;
    lanes *inverse;
} workspace;

static void reserve(const job *job, workspace *work, arena *memory) {
    work->strips = job->pixels && job->task == SENSITIVITY ? job->pixels : 1;
    work->count = job->detectors / work->strips;
    if (!job->pixels) gaussian_reserve(job, &work->optics, memory);
    work->modes = take(memory, job->modes, sizeof(fields));
    for (int k = 0; k < 2; k++) work->lines[k] = take(memory, job->pixels, sizeof(integrals));
    if (job->task == CONTRAST) {
        work->out.contrasts = take(memory, work->count, sizeof(contrast));
    } else {
        work->out.photons = take(memory, work->count, sizeof(photon_terms));
    }
    work->inverse = take(memory, work->count, sizeof(lanes));
}

/* A number of the points from `first` on. A ragged last block repeats the last point. */
INLINE lanes load(const job *job, int which, ptrdiff_t first) {
    const per_point from = job->numbers[which];
    double values[WIDTH];
    if (!from.stride) {
        memcpy(values, from.data, sizeof(double));
        return SAME(values[0]);
    }
    EACH_LANE(lane) {
        const ptrdiff_t point = first + lane < job->points ? first + lane : job->points - 1;
        memcpy(&values[lane], from.data + point * from.stride, sizeof(double));
    }
    return gathered(values);
}

static void load_block(const job *job, ptrdiff_t first, block *points) {
    const lanes waist = load(job, WAIST, first), x = load(job, SEPARATION, first) / waist / 2.0;
    lanes cosines[2];
    cosine_and_sine(load(job, ANGLE, first), &cosines[0], &cosines[1]);
    for (int k = 0; k < 2; k++) {
        const lanes move = (job->along < 0 ? cosines[k] : SAME((double)(k == job->along))) / 2.0;
        points->axes[k] = (axis){-load(job, OFFSET_X + k, first) / waist, x * cosines[k], move};
    }
    points->brightness = load(job, BRIGHTNESS, first);
    points->imbalance = job->task == CONTRAST ? SAME(0.0) : load(job, IMBALANCE, first);
    points->waist = waist;
    points->side = load(job, SIDE, first);
    const lanes dark_row = load(job, DARK_ROW, first), crosstalk_row = load(job, CROSSTALK_ROW, first);
    EACH_LANE(lane) {
        points->dark_row[lane] = (ptrdiff_t)dark_row[lane];
        points->crosstalk_row[lane] = (ptrdiff_t)crosstalk_row[lane];
    }
    points->at_zero = x == 0.0;
    points->redo = (flags){0};
}

/* The first stage. */
static void optics(const job *job, const block *points, workspace *work) {
    if (!job->pixels) gaussian_fields(job, &work->optics, points, work->modes);
    for (int k = 0; k < 2 && job->pixels; k++) camera_line(job, points, k, work->lines[k]);
}

/* The second and third stage, for one strip. */
static void detect(const job *job, block *points, workspace *work, ptrdiff_t strip) {
    if (!job->pixels) sorter_outputs(job, points, work->modes, work->out);
    for (ptrdiff_t k = 0; k < work->count && job->pixels; k += job->pixels) {
        const integrals *x = &work->lines[0][strip + k / job->pixels];
        camera_outputs(job, points, x, work->lines[1], work->out, k);
    }
    if (job->task == SENSITIVITY || job->task == WEIGHTS)
        inverse_diagonal(job, points, work->out.photons, strip * work->count, work->count, work->inverse);
}

/* Where the results of a block go: `size` numbers for each of its first `points` lanes. */
typedef struct {
    double *results;
    ptrdiff_t size;
    int points;
} destination;

INLINE void store(destination to, ptrdiff_t place, lanes value) {
    for (int lane = 0; lane < to.points; lane++) to.results[lane * to.size + place] = value[lane];
}

INLINE flags out_of_range(lanes value) { return ~((value > SMALL) & (value < INFINITY)); }

static void sensitivity(const job *job, block *points, workspace *work, destination to) {
    sums total = {0};
    for (ptrdiff_t strip = 0; strip < work->strips; strip++) {
        detect(job, points, work, strip);
        add_products(work->out.photons, work->inverse, work->count, &total);
    }
    lanes z[COLUMNS], value = {0};
    solve(&total, z);
    for (int i = 0; i < COLUMNS; i++) value += z[i] * z[i];
    for (ptrdiff_t strip = 0; strip < work->strips; strip++) {
        if (work->strips > 1) detect(job, points, work, strip);
        value += squared_residual(work->out.photons, work->inverse, work->count, z);
    }
    points->redo |= too_bright(&total) | out_of_range(value);
    store(to, 0, value / points->waist / points->waist);
}

static void weights(const job *job, block *points, workspace *work, destination to) {
    detect(job, points, work, 0);
    photon_terms *terms = work->out.photons;
    const lanes *inverse = work->inverse;
    lanes uncorrelated = {0}, shot_noise_limit = {0}, largest = {0}, norm = {0};
    for (ptrdiff_t k = 0; k < work->count; k++) {
        uncorrelated = larger(uncorrelated, lanes_abs(terms[k].slope * inverse[k]));
        shot_noise_limit += terms[k].slope * inverse[k] * terms[k].slope;
        points->redo |= (inverse[k] > 1 / FAINT) & ~unlit(job, points, k);
    }
    sums total = {0};
    add_products(terms, inverse, work->count, &total);
    keep_residual(terms, inverse, work->count, total);
    for (ptrdiff_t k = 0; k < work->count; k++)
        largest = larger(largest, lanes_abs(terms[k].slope * inverse[k]));
    const lanes unit = 1.0 / largest;
    for (ptrdiff_t k = 0; k < work->count; k++) norm += lanes_power(terms[k].slope * inverse[k] * unit, 2);
    const lanes scale = unit / lanes_sqrt(norm);
    for (ptrdiff_t k = 0; k < work->count; k++) store(to, k, terms[k].slope * inverse[k] * scale);
    points->redo |= points->at_zero | too_bright(&total) | out_of_range(shot_noise_limit);
    points->redo |= (uncorrelated > MOST_CANCELLATION * largest) | out_of_range(norm);
}

/* The tasks that stop short of the solve: each stores some rows of K numbers. */
static void terms_only(const job *job, block *points, workspace *work, destination to) {
    detect(job, points, work, 0);
    for (ptrdiff_t k = 0; k < work->count; k++) {
        lanes rows[COLUMNS + 3], *next = rows;
        if (job->task == CONTRAST) {
            *next++ = work->out.contrasts[k].odd;
            *next++ = work->out.contrasts[k].even_slope;
            *next++ = work->out.contrasts[k].odd_slope;
        } else {
            const photon_terms *photons = &work->out.photons[k];
            if (job->task == MOMENTS) {
                const reading recorded = record(job, points, photons, k);
                *next++ = recorded.mean;
                *next++ = recorded.diagonal;
            }
            for (int i = 0; i < COLUMNS; i++) *next++ = photons->column[i];
            *next++ = job->task == MOMENTS ? photons->slope / points->waist : photons->slope;
        }
        for (ptrdiff_t row = 0; row < next - rows; row++) {
            store(to, row * work->count + k, rows[row]);
            points->redo |= ~(lanes_abs(rows[row]) < INFINITY);
        }
    }
}

int RUN(const job *job) {
    workspace work = {0};
    arena memory = {0};
    reserve(job, &work, &memory);
    char *allocated = malloc(memory.used + sizeof(lanes));
    if (!allocated) return -1;
    memory = (arena){allocated + -(uintptr_t)allocated % sizeof(lanes), 0};
    reserve(job, &work, &memory);
    if (!job->pixels) gaussian_prepare(&work.optics);

    for (ptrdiff_t first = 0; first < job->points; first += WIDTH) {
        const ptrdiff_t left = job->points - first;
        const destination to = {job->results + first * job->size, job->size, left < WIDTH ? (int)left : WIDTH};
        block points;
        load_block(job, first, &points);
        optics(job, &points, &work);
        if (job->task == SENSITIVITY) sensitivity(job, &points, &work, to);
        else if (job->task == WEIGHTS) weights(job, &points, &work, to);
        else terms_only(job, &points, &work, to);
        if (any(points.redo))
            for (int lane = 0; lane < to.points; lane++)
                if (points.redo[lane]) to.results[lane * to.size] = NAN;
    }
    free(allocated);
    return 0;
}
