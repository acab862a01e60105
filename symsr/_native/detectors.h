/* The detectors: from the photons at an output to what is recorded. */

/* Gamma = diag(diagonal) + U U^T. */
typedef struct {
    lanes mean, diagonal;
} reading;

INLINE lanes dark_counts_of(const job *job, const block *points, ptrdiff_t k) {
    const double *column = job->dark_counts + (job->dark_columns > 1 ? k : 0);
    if (!job->numbers[DARK_ROW].stride) return SAME(column[points->dark_row[0] * job->dark_columns]);
    double values[WIDTH];
    EACH_LANE(lane) values[lane] = column[points->dark_row[lane] * job->dark_columns];
    return gathered(values);
}

INLINE reading record(const job *job, const block *points, const photon_terms *photons, ptrdiff_t k) {
    const lanes light = photons->column[0] + photons->column[1];
    const lanes dark = dark_counts_of(job, points, k);
    return (reading){light + dark, light + dark_variance(dark, SAME((double)job->thermal))};
}

/* 1/diagonal of `count` detectors from `first` on. One that sees nothing has U = D = 0. */
static void inverse_diagonal(const job *job, const block *points, const photon_terms *photons,
                             ptrdiff_t first, ptrdiff_t count, lanes *inverse) {
    for (ptrdiff_t k = 0; k < count; k++)
        inverse[k] = 1.0 / (record(job, points, &photons[k], first + k).diagonal + 1e-300);
}
