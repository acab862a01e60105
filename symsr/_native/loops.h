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
    photon_terms *detected; /* the same array as out.photons, unless there is power crosstalk */
    reading_terms *readings;
} workspace;

static void reserve(const job *job, workspace *work, arena *memory) {
    work->strips = job->pixels[0] && job->task == SENSITIVITY ? job->pixels[0] : 1;
    work->count = job->detectors / work->strips;
    if (!job->pixels[0]) gaussian_reserve(job, &work->optics, memory);
    work->modes = take(memory, job->modes, sizeof(fields));
    for (int k = 0; k < 2; k++) work->lines[k] = take(memory, job->pixels[k], sizeof(integrals));
    if (job->task == CONTRAST) {
        work->out.contrasts = take(memory, job->outputs, sizeof(contrast));
    } else {
        work->out.photons = take(memory, job->outputs / work->strips, sizeof(photon_terms));
    }
    work->detected = job->powers ? take(memory, work->count, sizeof(photon_terms)) : work->out.photons;
    work->readings = take(memory, work->count, sizeof(reading_terms));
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

INLINE void load_rows(const job *job, int which, ptrdiff_t first, ptrdiff_t rows[WIDTH]) {
    const lanes numbers = load(job, which, first);
    EACH_LANE(lane) rows[lane] = (ptrdiff_t)numbers[lane];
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
    points->bunching = 1.0 / load(job, TEMPORAL_MODES, first);
    for (int k = 0; k < 2; k++) points->sensor[k] = load(job, SIDE + k, first);
    load_rows(job, DARK_ROW, first, points->dark_row);
    load_rows(job, CROSSTALK_ROW, first, points->crosstalk_row);
    load_rows(job, POWER_ROW, first, points->power_row);
    points->at_zero = x == 0.0;
    points->redo = (flags){0};
}

/* The first stage. */
static void optics(const job *job, const block *points, workspace *work) {
    if (!job->pixels[0]) gaussian_fields(job, &work->optics, points, work->modes);
    for (int k = 0; k < 2 && job->pixels[0]; k++) camera_line(job, points, k, work->lines[k]);
}

/* The second stage, for one strip. */
static void to_outputs(const job *job, block *points, workspace *work, ptrdiff_t strip) {
    if (!job->pixels[0]) sorter_outputs(job, points, work->modes, work->out);
    for (ptrdiff_t k = 0; k < work->count && job->pixels[0]; k += job->pixels[1]) {
        const integrals *x = &work->lines[0][strip + k / job->pixels[1]];
        camera_outputs(job, points, x, work->lines[1], work->out, k);
    }
}

/* The second and the third. */
static void detect(const job *job, block *points, workspace *work, ptrdiff_t strip) {
    to_outputs(job, points, work, strip);
    if (job->powers) power_crosstalk(job, points, work->out.photons, work->detected);
    record(job, points, strip * work->count, work->count, work->detected, work->readings);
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
        add_products(work->detected, work->readings, work->count, &total);
    }
    lanes z[COLUMNS], value = {0};
    solve(&total, z);
    for (int i = 0; i < COLUMNS; i++) value += z[i] * z[i];
    for (ptrdiff_t strip = 0; strip < work->strips; strip++) {
        if (work->strips > 1) detect(job, points, work, strip);
        value += squared_residual(work->detected, work->readings, work->count, z);
    }
    points->redo |= too_bright(&total) | out_of_range(value);
    store(to, 0, value / points->waist / points->waist);
}

/* Each slope becomes its detector's weight per unit of reading, and then all get unit norm. */
static lanes store_weights(const job *job, photon_terms *terms, const reading_terms *readings,
                           destination to) {
    lanes largest = {0}, norm = {0};
    for (ptrdiff_t k = 0; k < job->detectors; k++) {
        terms[k].slope *= readings[k].inverse * (1.0 / readout(job, GAIN, k));
        largest = larger(largest, lanes_abs(terms[k].slope));
    }
    const lanes unit = 1.0 / largest;
    for (ptrdiff_t k = 0; k < job->detectors; k++) norm += lanes_power(terms[k].slope * unit, 2);
    const lanes scale = unit / lanes_sqrt(norm);
    for (ptrdiff_t k = 0; k < job->detectors; k++) store(to, k, terms[k].slope * scale);
    return norm;
}

static lanes largest_ratio(const photon_terms *terms, const reading_terms *readings, ptrdiff_t count) {
    lanes largest = {0};
    for (ptrdiff_t k = 0; k < count; k++)
        largest = larger(largest, lanes_abs(terms[k].slope * readings[k].inverse));
    return largest;
}

static void weights(const job *job, block *points, workspace *work, destination to) {
    detect(job, points, work, 0);
    photon_terms *terms = work->detected;
    const reading_terms *readings = work->readings;
    lanes shot_noise_limit = {0};
    for (ptrdiff_t k = 0; k < work->count; k++) {
        shot_noise_limit += terms[k].slope * readings[k].inverse * terms[k].slope;
        points->redo |= (readings[k].diagonal < FAINT) & ~unlit(job, points, k);
    }
    const lanes uncorrelated = largest_ratio(terms, readings, work->count);
    sums total = {0};
    add_products(terms, readings, work->count, &total);
    keep_residual(terms, readings, work->count, total);
    points->redo |= uncorrelated > MOST_CANCELLATION * largest_ratio(terms, readings, work->count);
    points->redo |= points->at_zero | too_bright(&total) | out_of_range(shot_noise_limit);
    points->redo |= out_of_range(store_weights(job, terms, readings, to));
}

/* Entry k of each of some rows with `length` entries. */
INLINE void store_rows(block *points, destination to, ptrdiff_t length, ptrdiff_t k, int rows,
                       const lanes *values) {
    for (int row = 0; row < rows; row++) {
        store(to, row * length + k, values[row]);
        points->redo |= ~(lanes_abs(values[row]) < INFINITY);
    }
}

static void moments(const job *job, block *points, workspace *work, destination to) {
    detect(job, points, work, 0);
    for (ptrdiff_t k = 0; k < job->detectors; k++) {
        const double gain = readout(job, GAIN, k);
        const lanes *u = work->detected[k].column;
        const lanes rows[] = {gain * work->readings[k].mean + readout(job, BIAS, k),
                              gain * gain * work->readings[k].diagonal,
                              gain * u[0], gain * u[1], gain * u[2], gain * u[3],
                              gain * work->detected[k].slope / points->waist};
        store_rows(points, to, job->detectors, k, COLUMNS + 3, rows);
    }
}

/* The two tasks that stop short of the detectors. */
static void photons_only(const job *job, block *points, workspace *work, destination to) {
    to_outputs(job, points, work, 0);
    for (ptrdiff_t k = 0; k < job->outputs; k++) {
        if (job->task == CONTRAST) {
            const contrast *found = &work->out.contrasts[k];
            const lanes rows[] = {found->odd, found->even_slope, found->odd_slope};
            store_rows(points, to, job->outputs, k, 3, rows);
        } else {
            const lanes *u = work->out.photons[k].column;
            const lanes rows[] = {u[0], u[1], u[2], u[3], work->out.photons[k].slope};
            store_rows(points, to, job->outputs, k, COLUMNS + 1, rows);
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
    if (!job->pixels[0]) gaussian_prepare(&work.optics);

    for (ptrdiff_t first = 0; first < job->points; first += WIDTH) {
        const ptrdiff_t left = job->points - first;
        const destination to = {job->results + first * job->size, job->size, left < WIDTH ? (int)left : WIDTH};
        block points;
        load_block(job, first, &points);
        optics(job, &points, &work);
        if (job->task == SENSITIVITY) sensitivity(job, &points, &work, to);
        else if (job->task == WEIGHTS) weights(job, &points, &work, to);
        else if (job->task == MOMENTS) moments(job, &points, &work, to);
        else photons_only(job, &points, &work, to);
        if (any(points.redo))
            for (int lane = 0; lane < to.points; lane++)
                if (points.redo[lane]) to.results[lane * to.size] = NAN;
    }
    free(allocated);
    return 0;
}
