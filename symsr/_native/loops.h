/* Go through the points WIDTH at a time, and take each such block through the stages.
   The file that includes this one defines WIDTH, OUTPUTS_AT_ONCE and the name SET. */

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

INLINE void load_rows(const job *job, int which, ptrdiff_t first, ptrdiff_t rows[WIDTH]) {
    const lanes numbers = load(job, which, first);
    EACH_LANE(lane) rows[lane] = (ptrdiff_t)numbers[lane];
}

static void load_block(const job *job, ptrdiff_t first, block *points) {
    const lanes waist = load(job, WAIST, first), x = load(job, SEPARATION, first) / waist / 2.0;
    lanes cosines[2];
    cosine_and_sine(load(job, ANGLE, first), &cosines[0], &cosines[1]);
    for (int k = 0; k < 2; k++) {
        points->axes[k] = (axis){-load(job, OFFSET_X + k, first) / waist, x * cosines[k], cosines[k] / 2.0};
    }
    points->brightness = load(job, BRIGHTNESS, first);
    points->imbalance = load(job, IMBALANCE, first);
    points->waist = waist;
    points->dark_level = load(job, DARK_LEVEL, first);
    points->bunching = 1.0 / load(job, TEMPORAL_MODES, first);
    for (int k = 0; k < 2; k++) points->sensor[k] = load(job, SIDE + k, first);
    load_rows(job, DARK_ROW, first, points->dark_row);
    load_rows(job, CROSSTALK_ROW, first, points->crosstalk_row);
    load_rows(job, POWER_ROW, first, points->power_row);
    points->at_zero = x == 0.0;
    points->redo = (flags){0};
}

/* The memory for one pass through the optics and the sorter. A camera's detectors are made in
   `strips` of whole lines, so that memory need not grow with the sensor. A sorter has one strip. */
typedef struct {
    fields *modes;
    integrals *lines[2];
    outputs out;
} pass;

static void reserve_pass(const job *job, pass *one, ptrdiff_t strips, int wanted, arena *memory) {
    one->modes = take(memory, job->modes, sizeof(fields));
    for (int k = 0; k < 2; k++) one->lines[k] = take(memory, job->pixels[k], sizeof(integrals));
    one->out.wanted = wanted;
    if (wanted >= ODD_TERM) one->out.contrasts = take(memory, job->outputs / strips, sizeof(contrast));
    else one->out.photons = take(memory, job->outputs / strips, sizeof(photon_terms));
}

/* The first stage. */
static void optics(const job *job, gaussian *scratch, const block *points, pass *one) {
    if (!job->pixels[0]) gaussian_fields(job, scratch, points, one->modes, NULL);
    for (int k = 0; k < 2 && job->pixels[0]; k++) camera_line(job, points, k, one->lines[k]);
}

/* The second stage, for one strip of `count` outputs. */
static void to_outputs(const job *job, block *points, pass *one, ptrdiff_t strip, ptrdiff_t count) {
    if (!job->pixels[0]) sorter_outputs(job, points, one->modes, one->out);
    for (ptrdiff_t k = 0; k < count && job->pixels[0]; k += job->pixels[1]) {
        const integrals *x = &one->lines[0][strip + k / job->pixels[1]];
        camera_outputs(job, points, x, one->lines[1], one->out, k);
    }
    job->watch->work += count * (job->crosstalk ? job->modes : 1) + (job->powers ? count * job->detectors : 0);
    if (job->watch->work > WORK_BETWEEN_CHECKS) look_for_interrupt(job->watch);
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

/* Each of these defines a `workspace`, and the functions `reserve` and `compute`. */
#ifdef SLOPES
#include "slopes.h"
#define RUN(set) JOINED(slopes_, set)
#else
#include "separation.h"
#define RUN(set) JOINED(separation_, set)
#endif
#define JOINED(first, second) first##second

int RUN(SET)(const job *job) {
    workspace work = {0};
    arena memory = {0};
    reserve(job, &work, &memory);
    char *allocated = malloc(memory.used + sizeof(lanes));
    if (!allocated) return -1;
    memory = (arena){allocated + -(uintptr_t)allocated % sizeof(lanes), 0};
    reserve(job, &work, &memory);
    if (!job->pixels[0]) gaussian_prepare(&work.optics);

    for (ptrdiff_t first = 0; first < job->points && !job->watch->is_interrupted; first += WIDTH) {
        const ptrdiff_t left = job->points - first;
        const destination to = {job->results + first * job->size, job->size, left < WIDTH ? (int)left : WIDTH};
        block points;
        load_block(job, first, &points);
        compute(job, &points, &work, to);
        if (any(points.redo))
            for (int lane = 0; lane < to.points; lane++)
                if (points.redo[lane]) to.results[lane * to.size] = NAN;
    }
    free(allocated);
    return 0;
}
