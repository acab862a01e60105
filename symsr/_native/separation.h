/* M and the weights, with everything but the separation known. */

/* As in symsr/_numeric/stages.py. */
#define MOST_CANCELLATION 30.0

typedef struct {
    ptrdiff_t strips, count; /* of detectors in each strip */
    gaussian optics;
    pass light;
    photon_terms *detected; /* the same array as the pass's, unless there is power crosstalk */
    reading_terms *readings;
} workspace;

static void reserve(const job *job, workspace *work, arena *memory) {
    work->strips = job->pixels[0] && job->task == SENSITIVITY ? job->pixels[0] : 1;
    work->count = job->detectors / work->strips;
    if (!job->pixels[0]) gaussian_reserve(job, &work->optics, memory);
    reserve_pass(job, &work->light, work->strips, ALL_TERMS, memory);
    work->detected = job->powers ? take(memory, work->count, sizeof(photon_terms)) : work->light.out.photons;
    work->readings = take(memory, work->count, sizeof(reading_terms));
}

/* The second and the third stage. */
static void detect(const job *job, block *points, workspace *work, ptrdiff_t strip) {
    to_outputs(job, points, &work->light, strip, job->outputs / work->strips);
    if (job->powers) power_crosstalk(job, points, work->light.out.photons, work->detected);
    record(job, points, strip * work->count, work->count, work->detected, work->readings);
}

static void sensitivity(const job *job, block *points, workspace *work, destination to) {
    sums total = {0};
    for (ptrdiff_t strip = 0; strip < work->strips && !job->watch->is_interrupted; strip++) {
        detect(job, points, work, strip);
        add_products(work->detected, work->readings, work->count, &total);
    }
    lanes z[COLUMNS], value = {0};
    solve(&total, z);
    for (int i = 0; i < COLUMNS; i++) value += z[i] * z[i];
    for (ptrdiff_t strip = 0; strip < work->strips && !job->watch->is_interrupted; strip++) {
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

static void compute(const job *job, block *points, workspace *work, destination to) {
    optics(job, &work->optics, points, &work->light);
    (job->task == SENSITIVITY ? sensitivity : weights)(job, points, work, to);
}
