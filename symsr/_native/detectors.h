/* The detectors: from the photons at the outputs to what is recorded, in photoelectrons. */

/* The power crosstalk, a matrix product like that of sorter.h. It acts on U and D alike. */
INLINE void spread(const job *job, const matrices *each, int shared, const photon_terms *outputs,
                   photon_terms *detectors) {
    const ptrdiff_t count = job->outputs, last = job->detectors - 1;
    for (ptrdiff_t first = 0; first <= last; first += OUTPUTS_AT_ONCE) {
        photon_terms sums[OUTPUTS_AT_ONCE] = {0};
        ptrdiff_t k[OUTPUTS_AT_ONCE]; /* a ragged end repeats the last detector */
        for (int j = 0; j < OUTPUTS_AT_ONCE; j++) k[j] = first + j < last ? first + j : last;
        for (ptrdiff_t output = 0; output < count; output++) {
            for (int j = 0; j < OUTPUTS_AT_ONCE; j++) {
                const lanes chance = entry(each, k[j] * count + output, shared);
                for (int i = 0; i < COLUMNS; i++)
                    sums[j].column[i] += chance * outputs[output].column[i];
                sums[j].slope += chance * outputs[output].slope;
            }
        }
        for (int j = 0; j < OUTPUTS_AT_ONCE; j++) detectors[k[j]] = sums[j];
    }
}

static void power_crosstalk(const job *job, const block *points, const photon_terms *outputs,
                            photon_terms *detectors) {
    const matrices each = matrices_in(job->powers, job->detectors * job->outputs, points->power_row);
    if (each.shared) spread(job, &each, 1, outputs, detectors);
    else spread(job, &each, 0, outputs, detectors);
}

/* A sum below this share of its terms is taken for their rounding, as in symsr/_numeric/terms.py. */
#define CANCELLED 0x1p-46

/* The same product for one more slope. */
INLINE void spread_slope(const job *job, const block *points, const lanes *outputs, lanes *detectors) {
    const matrices each = matrices_in(job->powers, job->detectors * job->outputs, points->power_row);
    for (ptrdiff_t k = 0; k < job->detectors; k++) {
        lanes sum = {0}, size = {0};
        for (ptrdiff_t output = 0; output < job->outputs; output++) {
            const lanes term = entry(&each, k * job->outputs + output, each.shared) * outputs[output];
            sum += term;
            size += lanes_abs(term);
        }
        detectors[k] = CHOOSE(lanes_abs(sum) <= CANCELLED * size, 0.0, sum);
    }
}

INLINE double readout(const job *job, int row, ptrdiff_t k) {
    return job->readout[row * job->readout_columns + (job->readout_columns > 1 ? k : 0)];
}

/* Gamma = diag(diagonal) + U U^T. */
typedef struct {
    lanes mean, diagonal;
    lanes inverse; /* of the diagonal; a detector that sees nothing has U = D = 0 to go with it */
} reading_terms;

/* For `count` detectors from `first` on. Their U becomes that of a whole row of data. */
static void record(const job *job, const block *points, ptrdiff_t first, ptrdiff_t count,
                   photon_terms *restrict photons, reading_terms *restrict readings) {
    const matrices dark = matrices_in(job->dark_counts, job->dark_columns, points->dark_row);
    const lanes bunching = points->bunching, scale = column_scale(bunching);
    for (ptrdiff_t j = 0, k = first; j < count; j++, k++) {
        lanes found[2];
        reading(photons[j].column[0] + photons[j].column[1],
                entry(&dark, job->dark_columns > 1 ? k : 0, dark.shared) + points->dark_level,
                SAME((double)job->thermal), bunching, SAME(readout(job, EXCESS_NOISE, k)),
                SAME(readout(job, READ_NOISE, k)), found);
        readings[j] = (reading_terms){found[0], found[1], 1.0 / (found[1] + 1e-300)};
        for (int i = 0; i < COLUMNS; i++) photons[j].column[i] *= scale;
    }
}
