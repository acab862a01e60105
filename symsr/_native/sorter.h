/* The sorter: from the fields in its modes, through the crosstalk, to the photons at its outputs.
   The two limits are those of symsr/_numeric/sorter.py. */

#define FAR 25.0
#define STEEP 1e-50

/* The photon terms of one output, from two complex fields and two slopes, named by their part. */
INLINE photon_terms from_fields(const lanes re[FIELDS], const lanes im[FIELDS], int first_slope,
                                int second_slope) {
    lanes terms[COLUMNS + 1];
    detector_terms(re[MEAN], im[MEAN], re[ODD], im[ODD], re[first_slope], im[first_slope],
                   re[second_slope], im[second_slope], terms);
    return (photon_terms){{terms[0], terms[1], terms[2], terms[3]}, terms[COLUMNS]};
}

/* As `contrast` in sorter.py. */
static contrast contrast_from_fields(const lanes re[FIELDS], const lanes im[FIELDS]) {
    const photon_terms crossed = from_fields(re, im, ODD, MEAN);
    const lanes rounding = 0x1p-98 * crossed.column[0] * crossed.column[1];
    return (contrast){CHOOSE(crossed.slope * crossed.slope > rounding, crossed.slope / 2.0, 0.0),
                      from_fields(re, im, MEAN_SLOPE, ODD_SLOPE).slope,
                      from_fields(re, im, ODD_SLOPE, MEAN_SLOPE).slope};
}

/* Store an output's terms; return the points at which it is too faint for what it could tell. */
INLINE flags emit(const lanes re[FIELDS], const lanes im[FIELDS], outputs out, ptrdiff_t k) {
    const photon_terms terms = from_fields(re, im, MEAN_SLOPE, ODD_SLOPE);
    if (out.photons) {
        out.photons[k] = terms;
    } else {
        const fields real = {{re[0], re[1], re[2], re[3]}}, imaginary = {{im[0], im[1], im[2], im[3]}};
        out.contrasts[k] = contrast_from_fields(real.part, imaginary.part);
    }
    lanes steepness = {0};
    for (int i = MEAN_SLOPE; i < FIELDS; i++) steepness += re[i] * re[i] + im[i] * im[i];
    return (terms.column[0] + terms.column[1] < FAINT) & (steepness > STEEP * STEEP);
}

/* The matrix product, which takes most of the time. It works on as many outputs at once as the
   processor's registers hold sums for. */
INLINE flags mix(const job *job, const matrices *each, int shared, const fields *modes, outputs out) {
    const ptrdiff_t count = job->modes, last = job->outputs - 1;
    flags faint = {0};
    for (ptrdiff_t first = 0; first <= last; first += OUTPUTS_AT_ONCE) {
        lanes re[OUTPUTS_AT_ONCE][FIELDS] = {0}, im[OUTPUTS_AT_ONCE][FIELDS] = {0};
        ptrdiff_t k[OUTPUTS_AT_ONCE]; /* a ragged end repeats the last output */
        for (int j = 0; j < OUTPUTS_AT_ONCE; j++) k[j] = first + j < last ? first + j : last;
        for (ptrdiff_t mode = 0; mode < count; mode++) {
            for (int j = 0; j < OUTPUTS_AT_ONCE; j++) {
                const lanes real = entry(each, 2 * (k[j] * count + mode), shared);
                const lanes imaginary = entry(each, 2 * (k[j] * count + mode) + 1, shared);
                for (int i = 0; i < FIELDS; i++) {
                    re[j][i] += real * modes[mode].part[i];
                    im[j][i] += imaginary * modes[mode].part[i];
                }
            }
        }
#pragma GCC unroll 4
        for (int j = 0; j < OUTPUTS_AT_ONCE; j++) faint |= emit(re[j], im[j], out, k[j]);
    }
    return faint;
}

static void sorter_outputs(const job *job, block *points, const fields *modes, outputs out) {
    lanes distance = {0};
    for (int k = 0; k < 2; k++)
        distance += lanes_abs(points->axes[k].middle) + lanes_abs(points->axes[k].half);
    flags redo = distance > FAR;
    if (job->crosstalk) {
        const matrices each =
            matrices_in(job->crosstalk, 2 * job->outputs * job->modes, points->crosstalk_row);
        redo |= each.shared ? mix(job, &each, 1, modes, out) : mix(job, &each, 0, modes, out);
    } else {
        const lanes none[FIELDS] = {0};
        for (ptrdiff_t k = 0; k < job->modes; k++) redo |= emit(modes[k].part, none, out, k);
    }
    points->redo |= redo;
}

/* Where an output gets no light at any separation: its mode lies across the sources' line. */
INLINE flags unlit(const job *job, const block *points, ptrdiff_t k) {
    if (job->pixels[0] || job->crosstalk || job->powers || job->indices[1][k] == 0) return (flags){0};
    return (points->axes[1].half_slope == 0.0) & (points->axes[1].middle == 0.0);
}
